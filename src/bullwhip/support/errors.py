"""The errors that callers may want to tell apart."""


class UnstableError(ValueError):
    """A figure was asked of a loop or a demand model that does not settle."""


class NonlinearError(ValueError):
    """An exact figure was asked of a loop that has no transfer function."""
