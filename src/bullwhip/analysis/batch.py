"""A loop and the series it is to run on, with results dressed as those series were."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..algebra.program import Array
from ..kernels.lanes import WIDTH
from ..loops.base import Loop
from ..loops.operation import Setting
from ..support.memory import require_memory
from ..support.parallel import run_chunks
from ..support.series import Series
from .model import Model
from .runs import moments, recurrence, sample_figures

CHUNK = 100_000  # series times periods


@dataclass(frozen=True, eq=False)
class Batch:
    """``inputs`` are the schedules that every series shares."""

    loop: Loop
    setting: Setting
    series: Series
    starts: Array
    warmup: int = 0
    inputs: Mapping[str, Array] = field(default_factory=dict)

    def run(self, extras: Sequence[str], mode: str) -> tuple[dict[str, Array], dict[str, Array]]:
        """Return signals ``[echelon, series, period]``, and figures ``[series, echelon]``."""
        model = Model(self.loop, setting=self.setting)
        compiled = model.compiled(recurrence, tuple(extras), mode)
        count, periods = self.series.rows.shape
        size = 8 * count * periods * len(compiled.recorded)
        require_memory(size, f"demand of shape {self.series.values.shape}", "simulate it in parts")
        history = np.empty((count, len(compiled.recorded), periods))
        shared = [self.inputs[name] for name in compiled.inputs[1:]]

        def run(part: slice) -> dict[str, Array]:
            rows = self.series.rows[part]
            lanes = len(rows)
            arguments = model.arguments.take(np.zeros(lanes, int)).extended(self.starts[part])
            sources = np.array([range(lanes), *([lanes + i] * lanes for i in range(len(shared)))])
            rows = np.vstack([rows, *shared]) if shared else rows
            tally = compiled.start(lanes, (self.warmup, periods))
            compiled.run(arguments, rows, sources, tally, history[part])
            return moments(tally)

        step = WIDTH * -(-CHUNK // (WIDTH * periods))
        chunks = [slice(i, i + step) for i in range(0, count, step)]
        parts = list(run_chunks(run, chunks, label="Simulating"))
        found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return self._by_name(compiled.recorded, history.swapaxes(0, 1)), sample_figures(found)

    def _by_name(self, labels: Sequence[str], history: Array) -> dict[str, Array]:
        """Gather each output over the echelons, with NaN for one that lacks it."""
        count, signals = len(self.loop._echelons), {}
        for name in dict.fromkeys(label.rpartition("/")[0] for label in labels):
            rows = {i: labels.index(f"{name}/{i}") for i in range(count) if f"{name}/{i}" in labels}
            if list(rows.values()) == list(range(first := rows.get(0, 0), first + count)):
                signals[name] = history[first : first + count]  # a view will do
            else:
                signals[name] = np.full((count, *history.shape[1:]), np.nan)
                signals[name][list(rows)] = history[list(rows.values())]
        return signals

    def signal(self, values: Array, name: str) -> Any:
        """Dress ``values[echelon, series, period]``."""
        series = self.series
        if not self.loop._shape:
            return series.like(values[0], name)
        if series.index is None:
            return values.reshape(len(values), *series.values.shape)
        import pandas as pd

        return pd.concat(dict(enumerate(map(series.like, values))), axis=1, names=["echelon"])

    def figure(self, values: Array, name: str) -> Any:
        """Dress ``values[series, echelon]``."""
        series, count = self.series, values.shape[1]
        if not self.loop._shape:
            return series.each(values, name)
        if series.columns is None:
            return values.T.reshape(count, *series.values.shape[:-1])
        import pandas as pd

        return pd.DataFrame(values.T, pd.RangeIndex(count, name="echelon"), series.columns)
