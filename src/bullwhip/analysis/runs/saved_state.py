"""A run's state as a pandas Series in real units, and back."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from ...arithmetic.symbols import Value
from ...loops.loop import Loop, state_names
from ...model.node import dynamics
from ...model.state import RunState
from ...support import checks
from ...support.caching import cached_property
from ...support.signal_labels import signal_labels

if TYPE_CHECKING:
    import pandas as pd

LAST_PERIOD = 100_000_000  # to resume at, since any random draws before it are made again


class SavedState(NamedTuple):
    """A state that fits a loop. ``exact`` has the departures that it was read from, if known."""

    values: Sequence[float]
    period: int
    start: list[float]
    exact: Sequence[Value]

    def departures(self, state: RunState) -> list[Value]:
        """Return the values as a run holds them. One that is unchanged comes back to the bit."""
        each = zip(self.values, state.origins(), self.exact or self.values, strict=True)
        return [exact if exact + origin == x else x - origin for x, origin, exact in each]


class SavedStates:
    """Reads and checks the states of one loop's runs. The markets' ``start`` is a part of them."""

    def __init__(self, loop: Loop, markets: Sequence[int], state: RunState) -> None:
        self._loop, self._markets, self._state = loop, markets, state

    @cached_property
    def _names(self) -> list[str]:
        nodes = [self._loop.graph[i] for i in self._markets]
        starts = ["start" + node.suffix * (self._loop.axis == "node") for node in nodes]
        return signal_labels([*state_names(self._loop, self._state), *starts])

    @cached_property
    def _digest(self) -> str:
        """What tells the loop from another whose states have the same names, in any process."""
        kinds = [type(x.block).__name__ for node in self._loop.graph for x in dynamics(node)]
        links = [node.customers for node in self._loop.graph]
        return hashlib.sha256(repr((kinds, links, self._loop.parameters)).encode()).hexdigest()[:16]

    def read(self, state: RunState, start: Sequence[float]) -> pd.Series:
        import pandas as pd

        exact = state.save()
        real = [x + origin for x, origin in zip(exact, state.origins(), strict=True)]
        series = pd.Series([*real, *start], self._names, float, "state")
        series.attrs.update(loop=self._digest, departures=tuple(map(float, exact)))
        return series

    def checked(self, given: object) -> SavedState:
        named = given.to_dict() if hasattr(given, "to_dict") else given
        if not isinstance(named, Mapping):
            raise TypeError(f"state={checks.show(given)} has no names; pass a Simulator's state.")
        missing, unknown = [x for x in self._names if x not in named], named.keys() - {*self._names}
        if missing or unknown:
            faults = [f"lacks {checks.show(missing)}"] if missing else []
            faults += [f"has {checks.show(sorted(map(str, unknown)))}"] if unknown else []
            raise ValueError(
                f"state {' and '.join(faults)}, so it is that of another loop or of other limits; "
                "read this Simulator's state, change its values, and set that."
            )
        attrs = getattr(given, "attrs", {})
        if attrs.get("loop", self._digest) != self._digest:
            raise ValueError(
                f"state was read from another loop than {checks.show(self._loop)}; to carry its "
                "values over all the same, pass state.to_dict()."
            )
        values = [checks.real(f"state[{name!r}]", named[name]) for name in self._names]
        period = checks.whole("state['period']", named["period"], 0, LAST_PERIOD)
        count = len(values) - len(self._markets)
        return SavedState(values[:count], period, values[count:], attrs.get("departures", ()))
