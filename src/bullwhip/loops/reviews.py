"""A node's review cycle: when it may order, and the totals from one review to the next."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

from ..recording.symbols import Value


class Reviews:
    """Reviews in period 0 and every so many ``periods`` after. Period 0 ends no whole cycle."""

    def __init__(self, periods: int) -> None:
        self._periods = periods
        self._since: Value = 0
        self._has_begun: Value = 0
        self._sums: list[Value] = [0.0, 0.0]
        self.is_due: Value = 1
        self.ends_cycle: Value = 1
        self.totals: list[Value] = []

    def count(self, orders: Value, demand: Value) -> None:
        """End a period that had these signals."""
        sums = [self._sums[0] + orders, self._sums[1] + demand]
        self.ends_cycle = self.is_due * self._has_begun
        self.totals = [self.ends_cycle * total for total in sums]
        self._sums = [(1 - self.is_due) * total for total in sums]
        self._since = (self._since + 1) * (self._since < self._periods - 1)
        self.is_due, self._has_begun = self._since < 1, 1

    def save(self) -> list[Value]:
        return [self._since, self._has_begun, *self._sums] if self._periods > 1 else []

    def load(self, values: Iterator[Value]) -> None:
        if self._periods > 1:
            self._since, self._has_begun, *self._sums = islice(values, 4)
            self.is_due = self._since < 1
