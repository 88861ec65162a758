"""The model: a named state, and the period that moves it. It imports nothing of the engine."""
