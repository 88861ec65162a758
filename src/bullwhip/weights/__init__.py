"""The best weights for a moving average, and what knowing end demand is worth."""
