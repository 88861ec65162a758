"""Where a loop is stable, along one parameter or in the plane of two."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.linear.margins import BREAKS, MARGINS
from ..analysis.linear.stability import is_linear, require_linear
from ..analysis.model import Model, lacks_mean_demand
from ..analysis.nonlinear.kinds import KINDS
from ..analysis.runs.steady_demand import Steady
from ..blocks.demand import ARIMA
from ..loops.conditions import Limits
from ..loops.custom import as_loop
from ..loops.loop import Loop, with_explicit_plants, without_derived_forecasts
from ..parameters.paths import Parameters
from ..recording.arguments import Array
from ..support import checks
from ..support.drawing import Panels, draw
from ..support.results import Result, warn
from .boundary import curves, intervals
from .evaluators import OF_AN_INPUT, OF_THE_ATTRACTOR, Evaluator, choose_evaluator
from .grid import Axis, Key, axes_of, keys_of, metric_names
from .objectives import TERMS
from .search_space import WIDE, in_region, region_names
from .setting_keys import sizes
from .sweep import sweep

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

SCAN = 20_001  # values tried along one parameter
WIDEST = 1e15  # past this, a gain of 1 / value is lost beside 1


@dataclass(frozen=True, eq=False, repr=False)
class StabilityRegion(Result):
    """The result of `stability_region`.

    Attributes
    ----------
    grid : xarray.Dataset
        ``stable``, ``bullwhip`` and ``nsamp`` over the plane; and for a damped trend
        ``bullwhip_avoidance``, which is true inside that region. With limits, ``kind``,
        ``lyapunov`` and ``cycle_length`` stand in place of the ratios.
    boundary : list of ndarray
        Curves shaped (point, 2), with the first key's values first.
    point : tuple
        The loop's own values of the two parameters.
    loop
        The loop analysed.
    """

    grid: xr.Dataset
    boundary: list[Array]
    point: tuple[float, ...]
    loop: Loop
    _measure: Callable[[Sequence[str]], xr.Dataset]

    @property
    def stable(self) -> xr.DataArray:
        """Whether the loop is stable at each point of the grid."""
        return self.grid["stable"]

    def _summary(self) -> dict[str, object]:
        spans = {str(key): self.grid[key].values[[0, -1]] for key in self.stable.dims}
        if "kind" in self.grid:
            shares = {kind: float((self.grid["kind"] == kind).mean()) for kind in KINDS}
            return spans | {f"{kind} share": share for kind, share in shares.items() if share}
        return spans | {
            "stable share": float(self.stable.mean()),
            "boundary curves": len(self.boundary),
        }

    def to_frame(self) -> pd.DataFrame:
        """Return the boundary's points, with the number of the curve that each is on."""
        import pandas as pd

        curve = np.repeat(np.arange(len(self.boundary)), [len(points) for points in self.boundary])
        points = np.vstack([np.empty((0, 2)), *self.boundary])
        return pd.DataFrame(points, pd.Index(curve, name="curve"), list(self.stable.dims))

    def plot(
        self,
        ax: Panels | None = None,
        *,
        contours: str | None = "bullwhip",
        label: str | None = None,
        **style: Any,
    ) -> Any:
        """Draw the map, with the line Bullwhip = 1 and the loop's own point, and return its axes.

        Parameters
        ----------
        ax : matplotlib axes, optional
        contours : str or None
            Any metric of `sweep`, which colours the stable area; of several nodes, the last one's.
            A map under limits shows the kinds, unless this names another of its metrics.
        label : str, optional
            A name for the legend. With one, the map is an outline in one colour, to share the axes.
        **style
            Matplotlib's keywords for its lines, such as ``color``.
        """
        if "kind" in self.grid:
            return draw(
                self,
                ax,
                "kind" if contours == "bullwhip" else contours,
                label,
                view="kinds",
                style=style,
            )
        region = self
        if contours is not None and contours not in self.grid:
            checks.choice("contours", contours, TERMS)
            region = dataclasses.replace(self, grid=self.grid.merge(self._measure([contours])))
        return draw(region, ax, contours, label, style=style)


def stability_region(
    loop: Loop,
    plane: Mapping[Any, ArrayLike],
    demand: ARIMA | ArrayLike | Steady | None = None,
    *,
    resolution: int = 301,
    metrics: Sequence[str] = (),
    at: str = "order",
    limits: Limits | None = None,
    **options: Any,
) -> StabilityRegion:
    """Map where a loop is stable in the plane of any two parameters.

    The boundary's points are found by bisection to about 1e-12 of a grid step, and are added
    until the curves stray less than a thousandth of one. An area thinner than a step can be
    missed. Along an integer parameter the boundary lies halfway between values.

    Parameters
    ----------
    loop : Echelon or Chain
    plane : dict
        Two keys as in `sweep`, each with ``(low, high)`` or with three or more rising values.
    demand : ARIMA or series, optional
        For the bullwhip and NSAmp on the map. With random supply and no demand, they are NaN.
    resolution : int
        How many values to take between ``low`` and ``high``.
    metrics : sequence of str
        More metrics of `sweep` for the grid, such as "phase_margin". The plot can colour by any.
    at : str
        Where the loop is broken for its margins, as in `open_loop`.
    limits : Limits, optional
        Map the kinds of `attractor` too, with the linear boundary on top. ``demand`` is then a
        steady one, by default 100, and the loop may be nonlinear.
    **options
        ``safety_stock``, ``costs``, ``input`` and ``disturbances``, as in `sweep`. With ``limits``,
        ``safety_stock``, ``initial_stock`` and ``periods`` (2,000), as in `attractor`.

    Returns
    -------
    StabilityRegion

    Examples
    --------
    >>> loop = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.ProportionalOrderUpTo(2), lead_time=1)
    >>> region = bw.stability_region(loop, {"alpha": (0.1, 3), "ti": (0.1, 3)})
    >>> (curve,) = region.boundary
    >>> float(curve[:, 0].max().round(9)), float(curve[:, 1].min().round(9))
    (2.0, 0.5)
    """
    loop = as_loop(loop)
    if limits is not None:
        return _under_limits(
            loop, plane, demand, resolution, metrics, at, options | {"limits": limits}
        )
    require_linear(loop)
    moving = with_explicit_plants(loop, keys_of(plane))
    for name in options.keys() - {"safety_stock", "costs", "input", "disturbances"}:
        raise TypeError(f"{name}={checks.show(options[name])} is no option of a map; see bw.sweep.")
    checks.choice("at", at, BREAKS)
    evaluator = choose_evaluator(moving, demand, options.get("disturbances"), {}, ["stable"])
    axes = _plane(evaluator, plane, resolution)
    keys = {axis.key: axis.values for axis in axes}
    own_demand = copy.deepcopy(demand)  # for a plot, later
    measure = partial(_measure, partial(sweep, loop, keys, own_demand), options | {"at": at})
    more = metric_names(metrics)
    if lacks_mean_demand(moving, demand, keys):  # the map stands without its colours
        grid = measure(["stable", *more])
        grid = grid.assign(dict.fromkeys(("bullwhip", "nsamp"), grid["stable"] * np.nan))
    else:
        grid = measure(["stable", "bullwhip", "nsamp", *more])
    mesh = np.meshgrid(*(axis.values for axis in axes), indexing="ij")
    values = {path: v for axis, v in zip(axes, mesh, strict=True) for path in axis.paths}
    for name in region_names(loop):
        inside = in_region(loop, name, lambda path, _: values.get(path))
        grid[name] = grid["stable"] & inside
    own = Parameters(evaluator.roots)
    point = tuple(own.value(axis.paths[0]) for axis in axes)
    boundary = curves(
        Evaluator(Model(moving, evaluator.model.demand, evaluator.model.disturbances)),
        axes,
        grid["stable"].values,
    )
    return StabilityRegion(grid, boundary, point, loop, measure)


def _measure(
    swept: Callable[..., xr.Dataset], options: Mapping[str, object], metrics: Sequence[str]
) -> xr.Dataset:
    """Sweep a map's plane, with those of its options that bear on the metrics."""
    uses = {"at": MARGINS, "input": OF_AN_INPUT}
    return swept(
        metrics, **{n: x for n, x in options.items() if {*uses.get(n, metrics)} & {*metrics}}
    )


def _plane(evaluator: Evaluator, plane: Mapping[Any, ArrayLike], resolution: int) -> list[Axis]:
    given = axes_of(evaluator, plane, "plane")
    axes = [_filled(axis, resolution, "plane") for axis in given]
    if resolution != 301 and all(axis.is_integer or len(axis.values) > 2 for axis in given):
        warn(
            [f"resolution={resolution} has no effect, as plane sets every value; leave it out."], 1
        )
    if len(axes) != 2:
        raise ValueError(
            f"plane has {len(axes)} keys; pass two, or use bw.stable_intervals for one."
        )
    return axes


def _under_limits(
    loop: Loop,
    plane: Mapping[Any, ArrayLike],
    demand: Steady,
    resolution: int,
    metrics: Sequence[str],
    at: str,
    options: Mapping[str, Any],
) -> StabilityRegion:
    """Map the kinds of attractor. A linear loop's boundary heeds no limit but its reviews."""
    moving, keys = with_explicit_plants(loop, keys_of(plane)), keys_of(plane)
    steady = 100 if demand is None else demand
    evaluator = choose_evaluator(moving, steady, None, options, ["kind"], keys)
    if demand is None and (sized := {*evaluator.limits} & {*sizes(evaluator.setting)}):
        raise ValueError(
            f"demand=None gives {min(sized)} nothing to be measured against; pass the steady "
            "demand, such as 100."
        )
    axes = _plane(evaluator, plane, resolution)
    values = {axis.key: axis.values for axis in axes}
    wanted = ["stable", *OF_THE_ATTRACTOR, *metric_names(metrics)]
    grid = sweep(loop, values, steady, wanted, at=at, **options)
    boundary = []
    if is_linear(loop):
        linear = evaluator if evaluator.has_reviews else Evaluator(Model(evaluator.loop))
        boundary = curves(linear, axes, grid["stable"].values)
    own = Parameters(evaluator.roots)
    point = tuple(own.value(axis.paths[0]) for axis in axes)
    return StabilityRegion(grid, boundary, point, loop, partial(sweep, loop, values, steady))


def stable_intervals(
    loop: Loop, parameter: Key, within: tuple[float, float] | None = None
) -> list[tuple[float, float]]:
    """Return the intervals of one parameter in which a loop is stable, the others being fixed.

    Parameters
    ----------
    loop : Echelon or Chain
    parameter : str
        A key as in `sweep`.
    within : (float, float), optional
        The range to search, at 20,001 values (1,000 for a gain of ``from_function``) before each
        end is refined. The default is -1000 to
        1000 or as much of that as the block takes, densest near 0, or an integer's first hundred
        values. An interval that reaches an end of the range stops there.

    Examples
    --------
    >>> loop = bw.Echelon(bw.Constant(), bw.ProportionalOrderUpTo(2), lead_time=3)
    >>> bw.stable_intervals(loop, "ti")
    [(0.5, 1000.0)]
    """
    require_linear(loop := as_loop(loop))
    loop = with_explicit_plants(without_derived_forecasts(loop), [parameter])
    evaluator, own = Evaluator(Model(loop)), Parameters({"": loop})
    path = own.find(parameter, "parameter")[0]
    if within is None:
        within = _default_range(evaluator, path, type(own.value(path)) is int)
    (axis,) = axes_of(evaluator, {parameter: within}, "within")
    if len(axis.values) != 2:
        raise ValueError(f"within={checks.show(within)} is not a range; pass (low, high).")
    count = SCAN // 20 if path.startswith(own.rebuilt) else SCAN  # each then calls python-control
    axis = _filled(axis, count, "within")
    if not axis.is_integer:
        low, high = np.arcsinh(axis.values[[0, -1]] * 100)  # even in the logarithm, past 0.01
        stretched = np.sinh(np.linspace(low, high, count)) / 100
        axis = axis._replace(values=np.hstack([axis.values[0], stretched[1:-1], axis.values[-1]]))
    return intervals(evaluator, axis)


def _default_range(evaluator: Evaluator, path: str, integer: bool) -> tuple[float, float]:
    def first_taken(*values: float) -> float:
        return next((x for x in values if evaluator.takes(path, x)), values[-1])

    low = first_taken(0, 1, 2) if integer else first_taken(-WIDE, 0, 1e-9)
    return low, low + 99 if integer else first_taken(WIDE, 1, 1 - 1e-9)


def _filled(axis: Axis, resolution: int, argument: str) -> Axis:
    """Turn (low, high) into values."""
    values = axis.values
    if len(values) < 2 or (np.diff(values) <= 0).any():
        raise ValueError(
            f"{argument}[{axis.key!r}]={checks.show(values.tolist())} is an empty range; "
            "pass (low, high)."
        )
    if abs(values).max() > WIDEST:
        raise ValueError(
            f"{argument}[{axis.key!r}] reaches {abs(values).max():g}, past the limit of "
            f"{WIDEST:g}; pass a narrower range."
        )
    if len(values) > 2:
        return axis
    if axis.is_integer:
        if values[1] - values[0] >= SCAN:
            raise ValueError(
                f"{argument}[{axis.key!r}]={values.tolist()} holds more than {SCAN:,} whole "
                "numbers; pass a narrower range."
            )
        return axis._replace(values=np.arange(values[0], values[1] + 1))
    count = checks.whole("resolution", resolution, 3, SCAN)
    return axis._replace(values=np.linspace(values[0], values[1], count))
