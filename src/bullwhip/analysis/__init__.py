"""What one loop does: stability, variances, responses and simulation."""
