"""What every layer shares: argument checks, results, progress and parallel work."""
