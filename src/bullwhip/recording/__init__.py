"""The recorder: symbols that note the arithmetic done on them, and the tapes made of it."""
