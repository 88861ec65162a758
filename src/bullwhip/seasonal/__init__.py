"""Safety stock for seasonal demand, and the landslide effect."""
