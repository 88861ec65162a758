"""Where a loop is stable, along one parameter or in the plane of two."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..algebra.parameters import Parameters
from ..algebra.program import Array
from ..analysis.stability import require_linear
from ..loops.base import Loop
from ..support import checks
from ..support.results import Result
from .grid import Axis, axes_of, evaluate
from .routes import Route, choose_route
from .space import WIDE, in_region, region_names
from .sweep import sweep

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

Test = Callable[[Array], Array]  # from [point, axis] to whether each point is stable

HAIR = 1e-13  # of an axis
SCAN = 20_001  # values tried along one parameter
FINE = 1e-3  # of a grid step: how far a boundary's chords may stray from it


@dataclass(frozen=True, eq=False, repr=False)
class StabilityRegion(Result):
    """The result of `stability_region`.

    Attributes
    ----------
    grid : xarray.Dataset
        ``stable``, ``bullwhip`` and ``nsamp`` over the plane; and for a damped trend
        ``bullwhip_avoidance``, which is true inside that region.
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

    @property
    def stable(self) -> xr.DataArray:
        """Whether the loop is stable at each point of the grid."""
        return self.grid["stable"]

    def _summary(self) -> dict[str, object]:
        spans = {str(key): self.grid[key].values[[0, -1]] for key in self.stable.dims}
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

    def plot(self, ax: Any = None, *, contours: str | None = "bullwhip") -> Any:
        """Draw the map, with the line Bullwhip = 1 and the loop's own point, and return its axes.

        Parameters
        ----------
        ax : matplotlib axes, optional
        contours : {"bullwhip", "nsamp", None}
            The ratio that colours the stable area; for a chain, the last echelon's.
        """
        from ..plots.regions import stability_map

        return stability_map(self, ax, contours)


def stability_region(
    loop: Loop, plane: Mapping[str, Any], demand: Any = None, *, resolution: int = 301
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
        For the bullwhip and NSAmp on the map.
    resolution : int
        How many values to take between ``low`` and ``high``.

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
    require_linear(loop)
    route = choose_route(loop, demand, {})
    axes = [_filled(axis, resolution, "plane") for axis in axes_of(route, plane, "plane")]
    if len(axes) != 2:
        raise ValueError(
            f"plane has {len(axes)} keys; pass two, or use bw.stable_intervals for one."
        )
    grid = sweep(loop, {axis.key: axis.values for axis in axes}, demand)
    mesh = np.meshgrid(*(axis.values for axis in axes), indexing="ij")
    values = {path: v for axis, v in zip(axes, mesh, strict=True) for path in axis.paths}
    for name in region_names(loop):
        inside = in_region(loop, name, lambda path, _: values.get(path))
        grid[name] = grid["stable"] & inside
    own = Parameters(route.roots)
    point = tuple(own.value(axis.paths[0]) for axis in axes)
    return StabilityRegion(grid, _boundary(Route(loop, route.demand), axes), point, loop)


def stable_intervals(loop: Loop, parameter: str, within: Any = None) -> list[tuple[float, float]]:
    """Return the intervals of one parameter in which a loop is stable, the others being fixed.

    Parameters
    ----------
    loop : Echelon or Chain
    parameter : str
        A key as in `sweep`.
    within : (float, float), optional
        The range to search, at 20,001 values before each end is refined. The default is -1000 to
        1000, densest near 0, or an integer's first hundred values. An interval that reaches an
        end of the range stops there.

    Examples
    --------
    >>> loop = bw.Echelon(bw.Constant(), bw.ProportionalOrderUpTo(2), lead_time=3)
    >>> bw.stable_intervals(loop, "ti")
    [(0.5, 1000.0)]
    """
    require_linear(loop)
    route, own = Route(loop), Parameters({"": loop})
    path = own.find(parameter, "parameter")[0]
    if within is None:
        within = _default_range(route, path, type(own.value(path)) is int)
    (axis,) = axes_of(route, {parameter: within}, "within")
    if len(axis.values) != 2:
        raise ValueError(f"within={checks.show(within)} is not a range; pass (low, high).")
    axis = _filled(axis, SCAN, "within")
    if not axis.is_integer:
        stretched = np.sinh(np.linspace(*np.arcsinh(axis.values[[0, -1]] * 100), SCAN)) / 100
        axis = axis._replace(values=np.hstack([axis.values[0], stretched[1:-1], axis.values[-1]]))
    values, test = _off_zero(axis).values, partial(_test, route, [axis])
    padded = np.pad(test(values[:, None]), 1)
    first, last = np.diff(padded).nonzero()[0].reshape(-1, 2).T - [[0], [1]]
    if axis.is_integer:
        return list(zip(values[first].tolist(), values[last].tolist(), strict=True))
    inside, beyond = np.append(first, last), np.append(first - 1, last + 1).clip(0, len(values) - 1)
    ends = _bisect(test, values[inside, None], values[beyond, None])[:, 0]
    ends = np.where(abs(ends) < 2 * HAIR * np.ptp(values), 0.0, ends.round(12))
    return list(zip(*ends.reshape(2, -1).tolist(), strict=True))


def _default_range(route: Route, path: str, integer: bool) -> tuple[float, float]:
    for low in (0, 1, 2) if integer else (-WIDE, 0):
        with contextlib.suppress(ValueError):
            route.check(path, [low])
            break
    return low, low + 99 if integer else WIDE


def _filled(axis: Axis, resolution: int, argument: str) -> Axis:
    """Turn (low, high) into values."""
    values = axis.values
    if len(values) < 2 or (np.diff(values) <= 0).any():
        raise ValueError(
            f"{argument}[{axis.key!r}]={checks.show(values.tolist())} is an empty range; pass (low, high)."
        )
    if len(values) > 2:
        return axis
    if axis.is_integer:
        return axis._replace(values=np.arange(values[0], values[1] + 1))
    return axis._replace(
        values=np.linspace(*values, checks.whole("resolution", resolution, 3, SCAN))
    )


def _off_zero(axis: Axis) -> Axis:
    """Move a value of zero a hair inwards: a frozen state makes a stable line with no area."""
    if axis.is_integer:
        return axis
    hair = HAIR * np.ptp(axis.values) * (1 if axis.values[-1] > 0 else -1)
    return axis._replace(values=np.where(abs(axis.values) < abs(hair), hair, axis.values))


def _test(route: Route, axes: Sequence[Axis], where: Array) -> Array:
    points = {
        path: values for axis, values in zip(axes, where.T, strict=True) for path in axis.paths
    }
    return route(points, len(where), ["stable"])["stable"] if len(where) else np.zeros(0, bool)


def _bisect(test: Test, stable: Array, unstable: Array) -> Array:
    """Return where stability changes between pairs of points."""
    for _ in range(44 if len(stable) else 0):
        middle = (stable + unstable) / 2
        holds = test(middle)[:, None]
        stable, unstable = np.where(holds, middle, stable), np.where(holds, unstable, middle)
    return stable


def _boundary(route: Route, axes: Sequence[Axis]) -> list[Array]:
    import contourpy

    nudged = [_off_zero(axis) for axis in axes]
    mask = evaluate(route, ["stable"], nudged)["stable"]
    test = partial(_test, route, axes)

    def place(index: Array) -> Array:
        """Turn fractional grid indices into parameter values."""
        pairs = zip(index.T, nudged, strict=True)
        return np.transpose([np.interp(i, np.arange(len(a.values)), a.values) for i, a in pairs])

    curves = []
    for index in contourpy.contour_generator(z=mask.T.astype(float)).lines(0.5):
        # Each point of the rough curve halves a grid edge that has one stable end.
        low, high = np.floor(index), np.ceil(index)
        low_holds = mask[tuple(low.astype(int).T)][:, None]
        free = ~((low != high) & [axis.is_integer for axis in axes]).any(axis=1)
        ends = np.where(low_holds, low, high)[free], np.where(low_holds, high, low)[free]
        index[free] = _bisect(lambda i: test(place(i)), *ends)
        if not any(axis.is_integer for axis in axes):
            index = _subdivide(lambda i: test(place(i)), index, np.array(mask.shape) - 1)
        curves.append(place(index))
    return curves


def _subdivide(test: Test, curve: Array, size: Array) -> Array:
    """Add boundary points beside chords that stray, until none does. Units are grid steps."""
    unsure = np.ones(len(curve) - 1, bool)
    for _ in range(12):
        chord = np.diff(curve, axis=0)
        (which,) = (unsure & (np.hypot(*chord.T) > FINE)).nonzero()
        middle, normal = curve[which] + chord[which] / 2, chord[which, ::-1] * [1, -1]
        hair = FINE * normal / np.hypot(*normal.T)[:, None]
        off = test(middle + hair) == test(middle - hair)
        which, middle, normal = which[off], middle[off], normal[off]
        found = np.full_like(middle, np.nan)
        for reach in (0.25, 1, 4):  # a sharp corner lies far from its chord
            (open_,) = np.isnan(found[:, 0]).nonzero()
            left, right = ((middle + s * reach * normal)[open_].clip(0, size) for s in (1, -1))
            on_left, on_right = test(left), test(right)
            ends = np.where(on_left[:, None], left, right), np.where(on_left[:, None], right, left)
            crossed = on_left != on_right
            found[open_[crossed]] = _bisect(test, ends[0][crossed], ends[1][crossed])
        strays = ~np.isnan(found[:, 0])
        if not strays.any():
            break
        unsure = np.zeros(len(chord), bool)
        unsure[which[strays]] = True
        curve = np.insert(curve, which[strays] + 1, found[strays], axis=0)
        unsure = np.insert(unsure, which[strays] + 1, True)
    return curve
