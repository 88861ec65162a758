"""How what a loop settles to changes with one parameter."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.labels import by_node
from ..analysis.model import Points
from ..analysis.nonlinear.kinds import KINDS, settle
from ..analysis.runs.steady_demand import Steady
from ..loops.conditions import Limits
from ..loops.custom import as_loop
from ..loops.loop import Loop, with_explicit_plants
from ..recording.arguments import Array
from ..support.drawing import Panels, draw
from ..support.memory_limit import require_memory
from ..support.parallel import run_chunks
from ..support.results import Result
from .evaluators import AtSteadyDemand, choose_evaluator
from .grid import Key, axes_of

if TYPE_CHECKING:
    import pandas as pd

KEPT = 256  # settled periods at each value
CHUNK_TIME = 1e8  # nanoseconds


@dataclass(frozen=True, eq=False, repr=False)
class Bifurcation(Result):
    """The result of `bifurcation`.

    Attributes
    ----------
    key : str
    values : ndarray
    orders : ndarray
        The settled orders, shaped (value, period) after any axis of nodes. They are NaN where the
        loop diverges.
    kind, lyapunov, cycle_length : ndarray
        At each value, as `attractor` gives them.
    loop
        The loop analysed.
    """

    key: str
    values: Array
    orders: Array
    kind: Array
    lyapunov: Array
    cycle_length: Array
    loop: Loop

    def _summary(self) -> dict[str, object]:
        counts = {kind: int((self.kind == kind).sum()) for kind in KINDS}
        return {self.key: self.values[[0, -1]]} | {kind: n for kind, n in counts.items() if n}

    def to_frame(self) -> pd.DataFrame:
        """Return the kind, the exponent and the cycle's length at each value."""
        import pandas as pd

        columns = {name: getattr(self, name) for name in ("kind", "lyapunov", "cycle_length")}
        return pd.DataFrame(columns, pd.Index(self.values, name=self.key))

    def plot(self, ax: Panels | None = None, *, label: str | None = None, **style: Any) -> Any:
        """Draw the last node's settled orders, above the Lyapunov exponent.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Two, or one for the orders alone.
        label : str, optional
            A name for the legend.
        **style
            Matplotlib's keywords for its lines, such as ``color``.
        """
        return draw(self, ax, label, style=style)


def bifurcation(
    loop: Loop,
    key: Key,
    values: ArrayLike,
    demand: Steady,
    limits: Limits | None = None,
    **options: Any,
) -> Bifurcation:
    """Find the settled orders under steady demand, at each value of one parameter.

    Each value starts afresh, as in `attractor`.

    Parameters
    ----------
    loop : Echelon, Chain or Network
    key : str
        As in `sweep`, a limit's name included.
    values : array
    demand : float or dict
    limits : Limits, optional
    **options
        ``safety_stock``, ``initial_stock`` and ``periods`` (4,000), as in `attractor`.

    Returns
    -------
    Bifurcation

    Examples
    --------
    >>> loop = bw.Echelon(bw.Constant(), bw.APVIOBPCS(ti=2, tw=0.4), lead_time=1)
    >>> bw.bifurcation(loop, "ti", [0.4, 2], 100, bw.Limits(no_returns=True)).kind.tolist()
    ['chaotic', 'cycle']
    """
    loop = as_loop(loop)
    moving, options = (
        with_explicit_plants(loop, [key]),
        {"limits": limits, "periods": 4000, **options},
    )
    chosen = choose_evaluator(moving, demand, None, options, ["kind"], [key])
    evaluator = cast(AtSteadyDemand, chosen)
    (axis,) = axes_of(evaluator, {key: values}, "values")
    nodes, count = len(loop.graph), len(axis.values)
    require_memory(40 * KEPT * nodes * count, f"values, {count:,} of them,", "pass fewer")

    def settled_at(own: AtSteadyDemand, points: Points, part: Array) -> dict[str, Array]:
        return settle(own.model.at(points, len(part)), own.demand, own.periods, KEPT)

    def work(part: Array) -> dict[str, Array]:
        return evaluator.by_limits(dict.fromkeys(axis.paths, part), part, settled_at)

    most = np.clip(CHUNK_TIME // evaluator.cost(moving, ()), 1, 1024)
    chunks = np.array_split(axis.values, -(-count // int(most)))
    parts = list(run_chunks(work, chunks, label="Settling"))
    found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    kind = np.array(KINDS)[found["kind"].astype(int)]
    orders = np.where((kind == "divergent")[:, None, None], np.nan, found["history"][:, :nodes, 1:])
    lengths = found["cycle_length"].astype(int)
    settled = by_node(loop, orders.swapaxes(0, 1))
    return Bifurcation(axis.key, axis.values, settled, kind, found["lyapunov"], lengths, loop)
