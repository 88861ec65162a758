"""A loop run on given series, with results labelled as those series were."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...compiler.machine import WIDTH
from ...loops.loop import Loop, reported_signals
from ...model.walk import pass_through
from ...recording.arguments import Array
from ...support.memory_limit import require_memory
from ...support.parallel import run_chunks
from ...support.series import Series, Signal
from ..labels import by_node, if_reported, node_index
from ..model import Model
from ..schedules import EndDemand, block_inputs
from .float_runner import runner_for
from .runner import Request
from .sample_metrics import moments, sample_metrics

CHUNK = 100_000  # series times periods


@dataclass(frozen=True, eq=False)
class Batch:
    """``inputs`` are the schedules that every series shares. Each has random draws of its own."""

    model: Model
    demand: EndDemand
    starts: Array  # [market, series]
    warmup: int = 0
    inputs: Mapping[str, Array] = field(default_factory=dict)
    seed: int = 0

    @property
    def loop(self) -> Loop:
        return self.model.loop

    @property
    def series(self) -> Series:
        return self.demand.series

    def faced(self, reported: Array | None = None) -> Signal:
        """Return the demand that a run reported, or else end demand, passed through any network."""
        if reported is not None and "demand" in reported_signals(self.loop):
            return self.signal(reported, "demand")
        if self.loop.axis != "node":
            return self.series.like(self.series.values, "demand")
        markets = dict(zip(self.demand.markets, self.demand.rows, strict=True))
        passed = np.broadcast_arrays(*pass_through(self.loop.graph, markets))
        return self.signal(np.array(passed, float), "demand")

    def run(self, extras: Sequence[str], mode: str) -> tuple[dict[str, Array], dict[str, Array]]:
        """Return signals ``[node, series, period]``, and metrics ``[series, node]``."""
        model = self.model
        compiled = runner_for(model, Request(tuple(extras), mode))
        inputs = {**self.inputs, **block_inputs(self.loop, compiled.inputs, self.series)}
        count, periods = self.series.rows.shape
        size = 8 * count * periods * len(compiled.recorded)
        require_memory(size, f"demand of shape {self.series.values.shape}", "simulate it in parts")
        history = np.empty((count, len(compiled.recorded), periods))

        def run(part: slice) -> dict[str, Array]:
            rows, lanes = self.demand.rows[:, part], np.arange(count)[part]
            arguments = model.arguments.take(0 * lanes).extended(*self.starts[:, part])
            fed = compiled.feed(rows, lanes - lanes[0], inputs, self.seed, lanes)
            tally = compiled.start(len(lanes), (self.warmup, periods))
            compiled.run(arguments, *fed, tally, history[part])
            compiled.require_numbers(tally)
            return moments(tally)

        step = WIDTH * -(-CHUNK // (WIDTH * periods))
        chunks = [slice(i, i + step) for i in range(0, count, step)]
        parts = list(run_chunks(run, chunks, label="Simulating"))
        found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return self.by_name(compiled.recorded, history.swapaxes(0, 1)), sample_metrics(found)

    def by_name(self, labels: Sequence[str], history: Array) -> dict[str, Array]:
        """Gather each output over the echelons, with NaN for one that lacks it."""
        count, signals = len(self.loop.graph), {}
        places = {label: row for row, label in enumerate(labels)}
        for name in dict.fromkeys(label.rpartition("/")[0] for label in labels):
            rows = {i: places[f"{name}/{i}"] for i in range(count) if f"{name}/{i}" in places}
            if list(rows.values()) == list(range(first := rows.get(0, 0), first + count)):
                signals[name] = history[first : first + count]  # a view will do
            else:
                signals[name] = np.full((count, *history.shape[1:]), np.nan)
                signals[name][list(rows)] = history[list(rows.values())]
        return signals

    def signal(self, values: Array, name: str) -> Signal:
        """Restore the pandas labels to ``values[node, series, period]``."""
        series, values = self.series, if_reported(self.loop, name, values)
        if not self.loop.shape:
            return series.like(values[0], name)
        if series.index is None:
            return by_node(self.loop, values.reshape(len(values), *series.values.shape))
        import pandas as pd

        return pd.concat(
            map(series.like, values), axis=1, keys=node_index(self.loop), names=[self.loop.axis]
        )

    def metric(self, values: Array, name: str) -> Any:
        """Restore the pandas labels to ``values[series, node]``."""
        series, count = self.series, values.shape[1]
        if not self.loop.shape:
            return series.each(values, name)
        if series.columns is None:
            return by_node(self.loop, values.T.reshape(count, *series.values.shape[:-1]))
        import pandas as pd

        return pd.DataFrame(values.T, node_index(self.loop), series.columns)
