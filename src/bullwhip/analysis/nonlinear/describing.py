"""The first harmonic of a loop's settled response to a cycle in demand."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ...loops.conditions import Limits
from ...loops.custom import as_loop
from ...loops.loop import Loop
from ...recording.arguments import Array
from ...support import checks
from ...support.drawing import Panels, draw
from ...support.parallel import track
from ...support.results import Result, warn
from ...support.series import as_series
from ..labels import by_node, node_index
from ..linear.frequency import frequencies
from ..model import Model
from ..runs.batch import Batch
from ..runs.steady_demand import Steady, for_given_model, steady_demand, steady_model
from ..schedules import ByNode, EndDemand

if TYPE_CHECKING:
    import pandas as pd

CYCLES, SHORTEST = 16, 256  # in a window, at first
LONGEST = 2**15  # periods in a window, past which it is not doubled
SLOWEST = 1e-3  # radians per period, or as near to pi
SETTLED, ROUGH = 2e-5, 0.05  # how far two windows may differ, at once and at the longest
MOST_AMPLITUDES = 200


@dataclass(frozen=True, eq=False, repr=False)
class DescribingFunction(Result):
    """The result of `describing_function`.

    Arrays are shaped (amplitude, frequency), after any axis of nodes. They are NaN where the
    response does not settle.

    Attributes
    ----------
    ratio, net_stock_ratio : ndarray
        The complex first harmonic of orders and of net stock, over that of demand.
    orders_shift, net_stock_shift : ndarray
        How far the cycle moves their means from those under steady demand.
    amplitudes, omega : ndarray
    mean : float or dict
    loop
        The loop analysed.
    """

    ratio: Array
    net_stock_ratio: Array
    orders_shift: Array
    net_stock_shift: Array
    amplitudes: Array
    omega: Array
    mean: Steady
    loop: Loop
    _safety_stock: ByNode

    def _summary(self) -> dict[str, object]:
        gains = np.moveaxis(abs(np.asarray(self.ratio)), -2, 0).reshape(len(self.amplitudes), -1)
        peaks = np.fmax.reduce(gains, axis=1)
        return {"amplitudes": self.amplitudes, "frequencies": len(self.omega), "peak ratio": peaks}

    def to_frame(self) -> pd.DataFrame:
        """Return the amplitude ratios, phases and shifts, by amplitude and frequency."""
        import pandas as pd

        levels = [pd.Index(self.amplitudes, name="amplitude"), pd.Index(self.omega, name="omega")]
        index = pd.MultiIndex.from_product(
            [node_index(self.loop), *levels] if self.loop.shape else levels
        )
        columns = {
            "amplitude_ratio": abs(self.ratio),
            "phase": np.angle(self.ratio),
            "net_stock_amplitude_ratio": abs(self.net_stock_ratio),
            "net_stock_phase": np.angle(self.net_stock_ratio),
            "orders_shift": self.orders_shift,
            "net_stock_shift": self.net_stock_shift,
        }
        return pd.DataFrame({name: np.ravel(x) for name, x in columns.items()}, index)

    def plot(
        self,
        ax: Panels | None = None,
        *,
        signal: str = "orders",
        label: str | None = None,
        **style: Any,
    ) -> Any:
        """Draw a Bode curve for each amplitude over the linear one, at the last node.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Two, or one for the magnitude alone.
        signal : {"orders", "net_stock"}
        label : str, optional
            A name for the legend.
        **style
            Matplotlib's keywords for its lines, such as ``color``.
        """
        return draw(self, ax, signal, label, style=style)


def describing_function(
    loop: Loop,
    mean: Steady,
    amplitudes: ArrayLike,
    omega: ArrayLike,
    limits: Limits | None = None,
    *,
    safety_stock: ByNode = 0,
) -> DescribingFunction:
    """Find how a loop passes on the demand ``mean + amplitude * cos(omega * t)``.

    Each run is lengthened until two stretches of it agree. While no limit binds and no block is
    nonlinear, the result is the frequency response.

    Parameters
    ----------
    loop : Echelon, Chain or Network
    mean : float or dict
        The mean demand, at all markets or at each by name. All of them cycle together.
    amplitudes : array
        Above 0.
    omega : array
        In radians per period, from 0 to pi.
    limits : Limits, optional
    safety_stock : float
        As in `simulate`.

    Returns
    -------
    DescribingFunction

    Examples
    --------
    >>> loop = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.APVIOBPCS(2, 4), lead_time=2)
    >>> found = bw.describing_function(loop, 100, [10, 100], np.pi / 6, bw.Limits(no_returns=True))
    >>> abs(found.ratio).round(3)
    array([[2.426],
           [1.514]])
    """
    loop = as_loop(loop)
    levels = steady_demand(loop, mean, "mean")
    sizes, omega = (
        as_series("amplitudes", np.atleast_1d(amplitudes), batch=False).values,
        frequencies(omega),
    )
    checks.positive("amplitudes", sizes.min())
    checks.whole("the number of amplitudes", len(sizes), 1, MOST_AMPLITUDES)
    for odd in (x for x in omega if 1e-12 < min(x, np.pi - x) < SLOWEST):
        raise ValueError(
            f"omega has {odd:g}, whose cycles or beats are too slow to run; keep {SLOWEST} away "
            "from 0 and pi, or pass those themselves."
        )
    loop = for_given_model(loop, mean)
    model = steady_model(loop, levels, limits, safety_stock, "describing_function")
    each = (_settled(model, levels, sizes, x) for x in omega.tolist())
    found = np.stack(list(track(each, len(omega), "Running cycles")), axis=-1)
    if lost := int(np.isnan(found).any(axis=(0, 1, 2)).sum()):
        warn([f"At {lost:,} points the response diverges or does not settle, so it has NaN there."])
    harmonics, shifts = found[0] / sizes[:, None], found[1].real
    arrays = (by_node(loop, x) for x in (*harmonics, *shifts))
    ratio, stock_ratio, shift, stock_shift = arrays
    return DescribingFunction(
        ratio, stock_ratio, shift, stock_shift, sizes.copy(), omega, mean, loop, safety_stock
    )


def _settled(model: Model, levels: dict[int, float], sizes: Array, omega: float) -> Array:
    """Return ``[(first harmonic, shift), (orders, net stock), node, amplitude]``."""
    slowest = min(omega, np.pi - omega)
    window = max(SHORTEST, int(CYCLES * 2 * np.pi / slowest) if slowest > 1e-12 else 0)
    found = np.full((2, 2, len(model.loop.graph), len(sizes)), np.nan, complex)
    left = np.arange(len(sizes))
    while len(left):
        earlier, later = _last_two_windows(model, levels, sizes[left], omega, window)
        with np.errstate(invalid="ignore"):
            gaps = abs(later - earlier) / np.maximum(abs(later[[0, 1, 1]]), sizes[left])
        is_last = window >= LONGEST
        is_settled = (gaps <= (ROUGH if is_last else SETTLED)).all(axis=(0, 1, 2))
        found[..., left] = np.where(is_settled, later[:2], np.nan)
        is_open = (gaps > SETTLED).any(axis=(0, 1, 2))
        left, window = left[is_open & (not is_last)], 2 * window
    return found


def _last_two_windows(
    model: Model, levels: dict[int, float], sizes: Array, omega: float, window: int
) -> Array:
    """Run three windows. In the last two, fit a mean and a sinusoid by tapered least squares.

    Each gives the first harmonic, the shift, and the mean itself, which shows any drift that the
    run under steady demand shares.
    """
    loop, time = model.loop, np.arange(3 * window)
    cycles = np.append(sizes, 0)[:, None] * np.cos(omega * time)
    demand = {loop.graph[i].name: level + cycles for i, level in levels.items()}
    markets = EndDemand.of(loop, demand if loop.axis == "node" else levels[0] + cycles)
    starts = np.repeat([[x] for x in levels.values()], len(cycles), axis=1)
    taper, found = np.sin(np.pi * (np.arange(window) + 0.5) / window) ** 2, []
    with np.errstate(all="ignore"):
        signals = Batch(model, markets, starts).run((), "history")[0]
        values = np.array([signals["orders"], signals["net_stock"]])
        for part in time[window : 2 * window], time[2 * window :]:
            basis = np.array([1 + 0 * part, np.cos(omega * part), np.sin(omega * part)])
            fit = np.linalg.pinv(basis * taper, rcond=1e-8) * taper[:, None]
            mean, cosine, sine = np.moveaxis(values[..., part] @ fit, -1, 0)
            if omega < 1e-12:  # a step: the fit shares it between two equal columns
                step = (mean + cosine)[..., :-1] - (mean + cosine)[..., -1:]
                found.append([step, 0 * step, (mean + cosine)[..., :-1]])
            else:
                shift = mean[..., :-1] - mean[..., -1:]
                found.append([(cosine - 1j * sine)[..., :-1], shift, mean[..., :-1]])
    return np.array(found)
