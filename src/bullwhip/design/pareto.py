"""The trade-off between bullwhip and NSAmp across a family of loops."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..blocks.demand import ARIMA
from ..loops.custom import as_loop
from ..loops.loop import Loop, with_explicit_plants
from ..model.graph import last_node
from ..recording.arguments import Array
from ..support import checks
from ..support.drawing import Panels, draw
from ..support.results import Result
from .evaluators import choose_evaluator
from .grid import keys_of
from .objectives import OVER_CAP, Bound, Objective, require_use_of_costs
from .problem import Problem
from .search import best_in
from .search_space import Optimum, spaces

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Frontier(Result):
    """The result of `pareto_frontier` or `optimal_frontier`.

    Attributes
    ----------
    bullwhip, nsamp : ndarray
        In order of rising bullwhip, and so of falling NSAmp.
    loops : tuple
        The loop at each point.
    loop
        The loop that gave the family.
    """

    bullwhip: Array
    nsamp: Array
    loops: tuple[Loop, ...]
    loop: Loop

    def _summary(self) -> dict[str, object]:
        return {
            "points": len(self.loops),
            "bullwhip": self.bullwhip[[0, -1]],
            "nsamp": self.nsamp[[0, -1]],
        }

    def to_frame(self) -> pd.DataFrame:
        """Return each point's ratios and parameters."""
        import pandas as pd

        ratios = pd.DataFrame({"bullwhip": self.bullwhip, "nsamp": self.nsamp})
        return ratios.join(pd.DataFrame([loop.parameters for loop in self.loops]))

    def plot(self, ax: Panels | None = None, *, label: str | None = None, **style: Any) -> Any:
        """Draw the frontier, and return its axes. `plot` overlays several.

        Parameters
        ----------
        ax : matplotlib axes, optional
        label : str, optional
            A name for the legend.
        **style
            Matplotlib's keywords for its lines, such as ``color``.
        """
        return draw(self, ax, label, style=style)


def pareto_frontier(
    loop: Loop,
    demand: ARIMA | ArrayLike | None = None,
    region: str | None = None,
    *,
    parameters: Sequence[str] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    points: int = 30,
    spread: float = 4.0,
    disturbances: Mapping[str, ARIMA | ArrayLike] | None = None,
    **options: Any,
) -> Frontier:
    """Find the loops of a family that no other beats on both bullwhip and NSAmp.

    Each point is the least NSAmp under a cap on bullwhip, so a hollow frontier is found too.
    Of several nodes, the ratios are those of the last in the highest tier.

    Parameters
    ----------
    loop : Echelon or Chain
    demand : ARIMA or series, optional
    region, parameters, bounds
        The family, as in `tune`.
    points : int
        How many caps to try. Fewer points come back where several give the same loop.
    spread : float
        The frontier stops where NSAmp is this many times its least value.
    disturbances : dict, optional
        As in `sweep`.
    **options
        For the simulation or Monte Carlo, as in `sweep`.

    Returns
    -------
    Frontier

    Examples
    --------
    >>> loop = bw.Echelon(bw.Constant(), bw.ProportionalOrderUpTo(1), lead_time=0)
    >>> bw.pareto_frontier(loop, points=3).nsamp.round(2)
    array([4. , 1.5, 1. ])
    """
    loop = as_loop(loop)
    require_use_of_costs(options, ())
    loop = with_explicit_plants(loop, keys_of(parameters, bounds))
    evaluator = choose_evaluator(
        loop, demand, disturbances, options, keys=keys_of(parameters, bounds), search=True
    )
    family, points = spaces(loop, region, parameters, bounds), checked_extent(points, spread)
    last = last_node(loop.graph).position

    def best(
        name: str, caps: Mapping[str, float | Array], count: int = 1
    ) -> list[tuple[float, float, Optimum]]:
        problem = Problem(
            evaluator,
            Objective({name: 1}, positions=[last]),
            [Bound(*cap) for cap in caps.items()],
            count,
        )
        found = [optimum for optimum in best_in(problem, family) if optimum.score < OVER_CAP]
        measured = (
            evaluator({p: np.array([v]) for p, v in o.values.items()}, 1, ["bullwhip", "nsamp"])
            for o in found
        )
        return [
            (f["bullwhip"][0, last], f["nsamp"][0, last], o)
            for f, o in zip(measured, found, strict=True)
        ]

    found = best("net_stock", {})
    if not found or not found[0][0] > 0:
        raise ValueError(
            "region is empty: it holds no stable loop with both ratios defined. Widen region or "
            "bounds, and pass demand that varies and has d=0."
        )
    found += best("orders", {"nsamp": spread * found[0][1]})
    low, high = found[-1][0], found[0][0]
    if points > 2 and 0 < low < high:
        found += best("net_stock", {"bullwhip": np.geomspace(low, high, points)[1:-1]}, points - 2)
    kept: list[tuple[float, float, Optimum]] = []
    for point in sorted(found, key=lambda point: point[:2]):
        if not kept or point[1] < kept[-1][1] * (1 - 1e-7):
            kept.append(point)
    bullwhip, nsamp, optima = zip(*kept, strict=True)
    return Frontier(np.array(bullwhip), np.array(nsamp), tuple(o.loop(loop) for o in optima), loop)


def checked_extent(points: int, spread: float) -> int:
    """Check a frontier's ``spread``, and return its number of ``points``."""
    if checks.real("spread", spread) <= 1:
        raise ValueError(f"spread={spread} leaves no frontier; pass a number above 1.")
    return checks.whole("points", points, 2, 1000)
