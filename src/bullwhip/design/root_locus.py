"""The paths of a loop's poles as any one parameter moves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.linear.stability import pole_table, require_linear
from ..analysis.model import Model
from ..loops.custom import as_loop
from ..loops.loop import Loop, with_explicit_plants
from ..recording.arguments import Array
from ..support.drawing import Panels, draw
from ..support.memory_limit import require_memory
from ..support.results import Result
from .evaluators import Evaluator
from .grid import Key, axes_of
from .regions import stable_intervals
from .search_space import WIDE, usual_ranges

if TYPE_CHECKING:
    import pandas as pd

Poles = Callable[[Array], Array]  # from values to [value, pole]

STRIDE = 0.02  # the longest move of a pole between the values at which it is followed
MOST_POLES = 400_000  # in all the values added on the way


@dataclass(frozen=True, eq=False, repr=False)
class RootLocus(Result):
    """The result of `root_locus`.

    Attributes
    ----------
    values : ndarray
        The parameter's values.
    poles : ndarray
        Shaped (values, branches). Each column follows one pole continuously, but for a whole-number
        key, whose rows have the largest first. NaN marks a pole that does not exist at a value: a
        shorter delay has fewer, and a gain of exactly zero makes a mode uncontrollable.
    crossings : list of (float, complex)
        Each value at which a branch crosses the unit circle, with the pole there that has no
        negative imaginary part. A whole-number key has none.
    key : str
        The parameter.
    own_poles : ndarray
        The poles at the loop's own value.
    loop
        The loop analysed.
    path : ndarray
        The same branches in order of rising value, at the finer steps in which they were followed.
    """

    values: Array
    poles: Array
    crossings: list[tuple[float, complex]]
    key: str
    own_poles: Array
    loop: Loop
    path: Array

    def _summary(self) -> dict[str, object]:
        rows: dict[str, object] = {
            self.key: [self.values.min(), self.values.max()],
            "branches": self.poles.shape[1],
        }
        if self.values.dtype.kind == "i":
            inside = ~(abs(self.poles) >= 1 - 1e-12).any(axis=1)
            return rows | {"stable at": ", ".join(map(str, self.values[inside])) or "no value"}
        return rows | {"crosses the unit circle at": [x for x, _ in self.crossings] or "no value"}

    def to_frame(self) -> pd.DataFrame:
        """Return the poles, with a row for each value and a column for each branch."""
        import pandas as pd

        frame = pd.DataFrame(self.poles, pd.Index(self.values, name=self.key))
        return frame.rename_axis(columns="branch")

    def plot(self, ax: Panels | None = None, *, label: str | None = None, **style: Any) -> Panels:
        """Draw the branches, the unit circle and the value at each crossing, and return the axes.

        Parameters
        ----------
        ax : matplotlib axes, optional
        label : str, optional
            A name for the legend.
        **style
            Matplotlib's keywords for its lines, such as ``color``.
        """
        return draw(self, ax, label, style=style)


def root_locus(loop: Loop, key: Key, values: ArrayLike | None = None) -> RootLocus:
    """Follow a loop's poles as one parameter moves. It need not be a gain.

    Parameters
    ----------
    loop : Echelon or Chain
        With random lead times or yield, the poles are the mean plant's.
    key : str or tuple of str
        A key as in `sweep`, such as ``"ti"``, ``"plant.lead_time"`` or the tied ``("ti", "tw")``.
    values : array, optional
        Branches are followed between them in finer steps. The default runs a little past each end
        of the stable range that holds the loop's own value.

    Returns
    -------
    RootLocus

    Examples
    --------
    >>> loop = bw.Echelon(bw.Constant(), bw.LinearPolicy(stock=0.3, pipeline=0), lead_time=2)
    >>> [round(value, 4) for value, pole in bw.root_locus(loop, "stock").crossings]
    [0.0, 0.618]
    """
    require_linear(loop := as_loop(loop))
    evaluator = Evaluator(Model.without_demand(with_explicit_plants(loop, [key])))
    model, given = evaluator.model, values is not None
    (axis,) = axes_of(evaluator, {key: values if given else _span(evaluator, key)}, "values")

    def poles(at: Array) -> Array:
        return pole_table(model.at(dict.fromkeys(axis.paths, at), len(at)))

    own = pole_table(model)[0]
    require_memory(64 * len(axis.values) * len(own), "values", "pass fewer")
    if axis.is_integer:
        table = poles(axis.values)
        return RootLocus(axis.values, table, [], axis.key, own, loop, table[axis.values.argsort()])
    fine, followed = _follow(poles, np.unique(axis.values))
    rows = np.searchsorted(fine, axis.values) if given else slice(None)
    crossings = _crossings(poles, fine, followed)
    return RootLocus(fine[rows], followed[rows], crossings, axis.key, own, loop, followed)


def _span(evaluator: Evaluator, key: Key) -> Array:
    loop, parameters = evaluator.loop, evaluator.model.parameters
    path = parameters.find(key, "root_locus")[0]
    own = parameters.value(path)
    if type(own) is int:
        least = next(x for x in range(own + 1) if evaluator.takes(path, x))
        return np.arange(max(least, own - 10), own + 11)
    low, high, *_ = usual_ranges(loop).get(path, (min(0, 4 * own), max(1, 4 * own)))
    stable = stable_intervals(loop, key)
    if stable:
        start, end = min(stable, key=lambda ends: abs(np.clip(own, *ends) - own))
        high = end if end < WIDE else max(high, 4 * start)
        low = start if start > -WIDE else min(low, high - 1)
        reach = 0.1 * (high - low)
        low -= min(reach, 0.25 * abs(low)) if low else reach  # a time constant must not pass zero
        high += reach * (end < WIDE)
        low, high = (x if evaluator.takes(path, x) else e for x, e in ((low, start), (high, end)))
    low, high = np.arcsinh([min(low, own), max(high, own)])
    inside = np.sinh(np.linspace(low, high, 200)).round(12)
    return np.union1d(inside, [own])


def _follow(poles: Poles, values: Array) -> tuple[Array, Array]:
    """Add values until no pole moves far between neighbours, and sort the poles into branches."""
    table = _branches(values, poles(values))
    for _ in range(12):
        moves = abs(np.diff(table, axis=0)) / np.fmax(abs(table[1:]), 1) ** 2
        vanishes = np.diff(np.isnan(table), axis=0)  # close in, to pick it up again beyond
        (coarse,) = ((moves > STRIDE) | vanishes).any(axis=1).nonzero()
        if not len(coarse) or (len(values) + len(coarse)) * table.shape[1] > MOST_POLES:
            break
        values = np.insert(values, coarse + 1, (values[coarse] + values[coarse + 1]) / 2)
        table = _branches(values, poles(values))
    return values, table


def _branches(values: Array, table: Array) -> Array:
    """Match each row's poles to where the branches were heading, so that two can cross."""
    from scipy.optimize import linear_sum_assignment

    last, since = table[0].copy(), np.full(table.shape[1], values[0])
    speed = np.zeros_like(last)
    for value, row in zip(values[1:], table[1:], strict=True):
        ahead = speed * (value - since)
        ahead *= np.fmin(1, STRIDE / (abs(ahead) + 1e-300))
        distance = np.nan_to_num(abs((last + ahead)[:, None] - row) ** 2, nan=1e6, posinf=1e6)
        row[:] = row[linear_sum_assignment(distance.clip(0, 1e6))[1]]
        seen = np.isfinite(row)
        speed = np.where(seen, np.nan_to_num((row - last) / (value - since)), speed)
        last, since = np.where(seen, row, last), np.where(seen, value, since)
    return table


def _crossings(poles: Poles, values: Array, table: Array) -> list[tuple[float, complex]]:
    """Bisect wherever a branch changes sides. One that passes through infinity does not cross."""
    found: list[tuple[float, complex]] = []
    for branch in table.T:
        (known,) = (abs(abs(branch) - 1) > 1e-12).nonzero()
        for i in np.diff(abs(branch[known]) > 1).nonzero()[0]:
            ends, at = values[known[i : i + 2]], branch[known[i : i + 2]]
            if at.imag.sum() < 0:
                continue
            for _ in range(50):
                row = poles(ends.mean(keepdims=True))[0]
                if np.isnan(row).all():
                    break
                pole = row[np.nanargmin(abs(row - at.mean()))]
                if np.isnan(row).any() and abs(pole - at.mean()) > abs(at[0] - at[1]):
                    at[:], ends[:] = (
                        at.mean() / abs(at.mean()),
                        ends.mean(),
                    )  # it is hidden just here
                    break
                side = int((abs(pole) > 1) == (abs(at[1]) > 1))
                ends[side], at[side] = ends.mean(), pole
            value, pole = round(float(ends.mean()), 12) + 0.0, complex(at.mean())
            repeated = any(abs(value - v) + abs(pole - p) < 1e-6 for v, p in found)
            if abs(abs(pole) - 1) < 1e-4 and not repeated:
                found.append((value, pole))
    return sorted(found, key=lambda crossing: crossing[0])
