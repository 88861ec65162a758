"""The plain statement of a variance: one Lyapunov equation, with the inputs' states included.

It holds for any linear loop whose supply is not random. The other methods are faster ways to the
same numbers, and this one serves where a loop has no structure for them to use.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ...algebra.cascade import step_energy
from ...algebra.linear_system import LinearSystem, Systems, systems_of
from ...arithmetic.symbols import Trace, Value
from ...blocks.demand import ARIMA, integrator_lags, stationary_part
from ...blocks.methods import State, numbered
from ...loops.loop import Loop, systems
from ...loops.markets import Demand, Disturbances, Process, by_entry, shaped, sources
from ...model.whole import ALL_SIGNALS
from ...recording.arguments import Arguments, Array
from ...recording.equations import Equations
from .energies import Energies


class Lyapunov:
    """The variances of each node's pass-through demand and ``signals``, point by point."""

    def __init__(
        self,
        trace: Trace,
        loop: Loop,
        demand: Demand,
        disturbances: Disturbances,
        signals: Sequence[str],
    ) -> None:
        nodes = loop.graph
        drivers: list[tuple[Process, list[str]]] = [
            (process, ["demand" + nodes[i].suffix for i in positions])
            for process, positions in sources(nodes, demand)
        ]
        entering = by_entry(nodes, disturbances).items()
        drivers += [(x, [name + nodes[i].suffix]) for (i, name), x in entering if x]
        driven = [name for _, names in drivers for name in names]
        markets = ["demand" + node.suffix for node in nodes if node.has_market]
        others = [name for name in driven if name not in markets]

        self._loops, self._shapings = systems(trace, loop, others), _shapings(trace, drivers)
        self._inputs = np.equal.outer([*markets, *others], driven).astype(float)
        self._lags = [
            integrator_lags(x) if isinstance(x, ARIMA) else []
            for x, names in drivers
            for _ in names
        ]
        self._count, self._signals = len(nodes), ("demand", *signals)

    def evaluate(self, at: Arguments, _digits: int = 0) -> Energies:
        stable = np.zeros(at.points, bool)
        finite = np.full((self._count * len(self._signals), at.points), np.nan)
        growth = np.zeros_like(finite)
        for point, (loop, shaping) in enumerate(self.pairs(at)):
            if loop and shaping and loop.is_stable and shaping.is_stable:
                stable[point] = True
                finite[:, point], growth[:, point] = self._variances(self.driven(loop, shaping))
        needs_precision = stable & np.isnan(finite).any(axis=0)
        return Energies(stable, needs_precision, finite, growth if any(self._lags) else None, [])

    def pairs(self, at: Arguments) -> Iterator[tuple[LinearSystem | None, LinearSystem | None]]:
        """Yield each point's loop, and the system that makes its inputs of standard white noise."""
        return zip(self._loops(at), self._shapings(at), strict=True)

    def driven(
        self, loop: LinearSystem, shaping: LinearSystem, scales: Array | float = 1.0
    ) -> LinearSystem:
        """Return the two in series, with the signals node by node. ``scales`` multiply inputs."""
        places = np.arange(len(loop.c)).reshape(len(ALL_SIGNALS), -1)
        rows = dict(zip(ALL_SIGNALS, places, strict=True))
        if "forecast_error" in self._signals:
            rows["last_forecast"] = len(loop.c) + places[0]
            loop = loop.with_delayed(rows["forecast"])
        outputs = np.zeros((self._count, len(self._signals), len(loop.c)))
        for i, signal in enumerate(self._signals):
            for name, weight in terms_of(signal).items():
                outputs[range(self._count), i, rows[name]] = weight
        return loop.between(self._inputs * scales, outputs.reshape(-1, len(loop.c))).after(shaping)

    def _variances(self, system: LinearSystem) -> tuple[Array, Array]:
        """Return the finite part of each variance, and what unit roots add to it each period."""
        repeating = []
        for column, lags in enumerate(self._lags):
            for lag in lags:
                system, part = system.integrated(column, lag)
                repeating.append((column, part))
        transient = system.variances()
        finite, growth = transient.copy(), np.zeros(len(transient))
        areas = system.gain_at_one()[len(system.a) :] if repeating else np.empty(0)
        for column, part in repeating:
            if self._lags[column] == [1]:  # a random walk
                with_step, square = step_energy(transient, part[:, 0], areas[:, column])
                finite, growth = finite + (with_step - transient), growth + square
            else:
                growth[abs(part).max(axis=1) > 1e-7 * np.sqrt(transient)] = np.inf
        return finite, growth


def terms_of(signal: str) -> dict[str, int]:
    """Return a signal as a weighted sum of a loop's outputs, and of its last forecast."""
    sums = {
        "opening_stock": {"net_stock": 1, "faced": 1},
        "forecast_error": {"seen": 1, "last_forecast": -1},
    }
    return sums.get(signal, {signal: 1})


def _shapings(trace: Trace, drivers: Sequence[tuple[Process, list[str]]]) -> Systems:
    """Compile the inputs' stationary parts, side by side, from standard normal shocks."""
    processes = [stationary_part(x) if isinstance(x, ARIMA) else x for x, _ in drivers]
    driven = [name for _, names in drivers for name in names]

    def step(state: State, *normals: Value) -> tuple[State, dict[str, Value]]:
        states, shocks = iter(state), iter(normals)
        following: list[Value] = []
        series: list[Value] = []
        for process, (_, names) in zip(processes, drivers, strict=True):
            own = [next(states) for _ in process.states]
            updated, values = shaped(trace, process, own, [next(shocks) for _ in names])
            following += updated
            series += values
        return following, dict(zip(driven, series, strict=True))

    size = sum(len(process.states) for process in processes)
    return systems_of(Equations.record(trace, step, numbered("x", size), driven))
