"""The errors that callers may want to tell apart."""


class UnstableError(ValueError):
    """A metric was asked of a loop or a demand model that does not settle."""


class NonlinearError(ValueError):
    """An exact result was asked of a loop that has no transfer function."""


class NotRecordableError(NonlinearError, TypeError):
    """A block needs plain numbers, so it can be run but has no exact analysis."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason

    def __str__(self) -> str:
        return (
            f"{self.reason} As it stands it has no exact analysis; bw.simulate and bw.monte_carlo "
            "run it as plain Python."
        )
