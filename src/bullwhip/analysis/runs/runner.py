"""What runs a loop on many lanes: its interface, and the compiled one.

A lane is one run: one series or random path, at one point of the parameters.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from ...arithmetic.symbols import Trace
from ...blocks.demand import ARIMA
from ...loops.loop import Loop
from ...loops.markets import Demand, Disturbances, levels
from ...loops.setting import Setting, scenario_of
from ...model.node import SIGNALS, is_separable, varying_gains
from ...recorded.lead_times import for_any_length
from ...recorded.run import RecordedRun
from ...recording.arguments import Arguments, Array
from ...recording.recurrence import Recurrence, Tally
from .sample_metrics import TRACKED


class Request(NamedTuple):
    """What is wanted of a run, besides the variances of demand, orders and net stock.

    In mode "random" demand is drawn from its model, and the run starts at its mean. Otherwise the
    markets are the first inputs, and their starts the last arguments. Mode "history" records the
    signals and gains, "errors" the forecast errors, and "series" nothing.
    """

    metrics: tuple[str, ...]
    mode: str


class Runner:
    """Keeps the history of the ``recorded`` outputs, and only the moments of the ``tracked``."""

    def __init__(
        self,
        loop: Loop,
        demand: Demand,
        disturbances: Disturbances,
        setting: Setting,
        request: Request,
    ) -> None:
        nodes = loop.graph
        self.levels, self.is_random = levels(nodes, demand), request.mode == "random"
        model = demand if self.is_random else None
        self.scenario = scenario_of(nodes, setting, disturbances, list(self.levels), model)
        self.inputs = self.scenario.inputs(nodes)
        self.shocks = {f"normal:{x}" for _, names in self.scenario.drawn for x in names}
        self._noises = {
            f"normal:{names[0]}": process.noise
            for process, names in self.scenario.drawn
            if isinstance(process, ARIMA) and process.noise is not None
        }
        positions = range(len(nodes))
        names = [
            "orders",
            "net_stock",
            *(x for name in request.metrics for x in TRACKED.get(name, [name])),
        ]
        self.tracked = [f"demand/{i}" for i in (positions if loop.axis == "node" else [0])]
        self.tracked += [f"{name}/{i}" for name in names for i in positions]
        self.recorded = ["forecast_error/0"] if request.mode == "errors" else []
        if request.mode == "history":
            signals = SIGNALS if is_separable(nodes) else (*SIGNALS, "demand")
            self.recorded = [f"{name}/{i}" for name in signals for i in positions]
            self.recorded += [f"gain:{x}/{n.position}" for n in nodes for x in varying_gains(n)]

    def run(
        self,
        arguments: Arguments,
        series: Array,
        sources: Array,
        tally: Tally,
        history: Array | None = None,
    ) -> None:
        """Carry ``tally`` through ``series``, of which ``sources[input, lane]`` picks the rows.

        The recorded outputs go to ``history[lane, output, period]``.
        """
        raise NotImplementedError

    def culprit(self, tally: Tally) -> str | None:
        """Return the name of any block that has made NaN or infinity of ordinary inputs."""
        raise NotImplementedError

    def start(self, lanes: int, window: tuple[int, int]) -> Tally:
        """Return the tally of runs not yet begun, which counts the periods in ``window``."""
        return Tally.of(self.tracked, lanes, window)

    def run_in_halves(
        self, arguments: Arguments, series: Array, sources: Array, tally: Tally
    ) -> None:
        """Run without a history, and keep the moments on passing the middle of the window."""
        if 0 < (cut := sum(tally.window) // 2 - tally.elapsed) <= series.shape[1]:
            self.run(arguments, series[:, :cut], sources, tally)
            tally.halfway, series = tally.moments.copy(), series[:, cut:]
        self.run(arguments, series, sources, tally)

    def feed(
        self, demand: Array, rows: Array, given: Mapping[str, Array], seed: int, paths: Array
    ) -> tuple[Array, Array]:
        """Return the series of every input, and each lane's row among them.

        The lanes take these ``rows`` of ``demand[market]``, and the draws of these ``paths``, or
        all of one.
        """
        markets, count, periods = demand.shape
        series, sources = [demand.reshape(-1, periods)], [rows + count * i for i in range(markets)]
        for name in self.inputs[markets:]:
            if name in given:
                new = given[name][None, :periods]
            else:
                new = np.array(
                    [self.draws(name, stream(name, seed, path))(periods) for path in paths]
                )
            sources.append(sum(map(len, series)) + np.resize(np.arange(len(new)), len(rows)))
            series.append(new)
        return np.vstack(series) if len(series) > 1 else series[0], np.array(sources)

    def draws(
        self, name: str, seed: np.random.SeedSequence
    ) -> Callable[[int | tuple[int, ...]], Array]:
        """Return what draws an input. A "normal" one has its model's ``noise``, if it has one."""
        random = np.random.default_rng(seed)
        if name in self._noises:
            return partial(self._noises[name].draw, random)
        return random.random if name.startswith("uniform:") else random.standard_normal

    def require_numbers(self, tally: Tally) -> None:
        """Raise if a user's block has made NaN or infinity of ordinary inputs."""
        if name := self.culprit(tally):
            raise not_a_number(name)


@for_any_length
class CompiledRunner(Runner):
    """Runs the recording of a `Run`, in machine code."""

    def __init__(
        self,
        trace: Trace,
        loop: Loop,
        demand: Demand,
        disturbances: Disturbances,
        setting: Setting,
        request: Request,
    ) -> None:
        super().__init__(loop, demand, disturbances, setting, request)
        start = self.levels if self.is_random else {i: trace.parameter() for i in self.levels}
        run = RecordedRun(trace, loop.graph, self.scenario, start, [*self.recorded, *self.tracked])
        self._suspects, self._roots, self._fault = run.suspects, run.roots, len(run.initial) - 1
        watched = [self._fault] if run.suspects else []
        self._recurrence = Recurrence(
            run.equations, run.initial, self.recorded, self.tracked, watched
        )

    def run(
        self,
        arguments: Arguments,
        series: Array,
        sources: Array,
        tally: Tally,
        history: Array | None = None,
    ) -> None:
        assert len(sources) == len(self.inputs)  # the kernel would read past them
        if tally.arguments is None:
            tally.arguments = self._roots.completed(arguments)
        self._recurrence.run(tally.arguments, series, sources, tally, history)

    def culprit(self, tally: Tally) -> str | None:
        number = int(tally.state[self._fault].max()) if self._suspects else 0
        return self._suspects[number - 1] if number > 0 else None


def not_a_number(block: str) -> ValueError:
    """Return the error for a block that has made NaN or infinity of ordinary inputs."""
    return ValueError(
        f"{block} returned NaN or infinity for finite inputs, as 0 / 0 or the root or logarithm of "
        "a negative number does. Guard that case, as in np.where(size > 0, mean / size, 0), or "
        "start its memory above zero."
    )


def stream(name: str, seed: int, number: int) -> np.random.SeedSequence:
    """Return an input's own seed, so that adding an input leaves the others' draws as they are."""
    own = [] if name == "normal:demand" else [zlib.crc32(name.encode())]
    return np.random.SeedSequence([seed, int(number), *own])
