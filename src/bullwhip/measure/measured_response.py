"""The frequency response from demand to orders, measured by local polynomial regression."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import stdtrit

from ..loops.loop import Loop
from ..support.drawing import Panels, draw
from ..support.results import Result
from ..support.series import Array, SeriesLike, as_series
from .observations import as_aligned

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

FEWEST_PERIODS, MOST_FREQUENCIES = 24, 128


@dataclass(frozen=True, eq=False, repr=False)
class MeasuredResponse(Result):
    """The result of `measured_response`. Each field has a value for every frequency.

    Attributes
    ----------
    omega
        In radians per period.
    amplitude_ratio, lower, upper
        The size of a cycle in orders over that in demand, and a pointwise 95% band. Where demand
        has no power the ratio is NaN, and the band runs from 0 to infinity.
    phase
        In radians, and negative where orders lag.
    coherence
        The share of the orders' power near that frequency that demand explains.
    """

    omega: Array
    amplitude_ratio: Array
    phase: Array
    coherence: Array
    lower: Array
    upper: Array

    def _summary(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in ("omega", "amplitude_ratio", "coherence")}

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each frequency."""
        import pandas as pd

        return pd.DataFrame(vars(self)).set_index("omega")

    def plot(
        self,
        ax: Panels | None = None,
        *,
        label: str | None = None,
        loop: Loop | None = None,
        **style: Any,
    ) -> list[Axes]:
        """Draw the amplitude ratio with its band, the phase and the coherence.

        Parameters
        ----------
        ax : sequence of three matplotlib axes, optional
        label : str, optional
            A name for the legend. With one, the result takes one colour, to share the axes.
        loop : Echelon or Chain, optional
            A model, whose exact response is drawn over the measured one.
        **style
            Matplotlib's keywords for its lines, such as ``color``.
        """
        return draw(self, ax, label, loop, style=style)


def measured_response(demand: SeriesLike, orders: SeriesLike) -> MeasuredResponse:
    """Estimate the amplitude ratio and phase of orders against demand, from records of both.

    Near each frequency, the orders' Fourier transform is regressed on the demand's, with a
    response that is quadratic in frequency. Further terms absorb a linear trend and the
    transients at the record's ends. Demand must not depend on orders.

    Parameters
    ----------
    demand, orders : array_like or pandas.Series
        In the same units, over the same 24 to 100,000 periods, without gaps.

    Returns
    -------
    MeasuredResponse

    Examples
    --------
    >>> demand = bw.ARIMA(mean=100).sample(200, seed=0)
    >>> found = bw.measured_response(demand, 2 * demand)
    >>> found.amplitude_ratio[:3].round(6), found.coherence[:3].round(6)
    (array([2., 2., 2.]), array([1., 1., 1.]))
    """
    for name, values in ("demand", demand), ("orders", orders):
        as_series(name, values, batch=False, shortest=FEWEST_PERIODS)
    pair = np.array([x.values for x in as_aligned(demand=demand, orders=orders).values()])
    periods, scales = pair.shape[1], pair.std(axis=1)
    u, y = np.fft.rfft(pair / scales[:, None])[:, 1:] / np.sqrt(periods)
    omega = 2 * np.pi * np.arange(1, len(u) + 1) / periods
    reach = max(5, round(periods**0.6 / 4))
    centres = np.unique(np.linspace(0, len(u) - 1, MOST_FREQUENCIES).round().astype(int))
    rows = []
    for centre in centres:
        near = np.arange(2 * reach + 1) + np.clip(centre - reach, 0, len(u) - 2 * reach - 1)
        rows.append(_local_fit(u[near], y[near], omega[near], (near - centre) / reach))
    response, error, coherence = np.array(rows).T
    ratio, half = (abs(x) * scales[1] / scales[0] for x in (response, error))
    phase, known = np.angle(response), ~np.isnan(ratio)
    phase[known] = np.unwrap(phase[known])
    lower, upper = np.fmax(ratio - half, 0), np.where(known, ratio + half, np.inf)
    return MeasuredResponse(omega[centres], ratio, phase, coherence.real, lower, upper)


def _local_fit(u: Array, y: Array, omega: Array, offset: Array) -> tuple[complex, float, float]:
    """Return the response at offset 0, the half-width of its band, and the coherence."""
    ends = np.linalg.qr(np.c_[np.ones(len(u)), 1 / (1 - np.exp(-1j * omega))])[0]
    terms = np.c_[y, u[:, None] * offset[:, None] ** np.arange(3)]
    terms -= ends @ (ends.conj().T @ terms)
    y, terms = terms[:, 0], terms[:, 1:]
    if np.linalg.svd(terms, compute_uv=False)[-1] < 1e-9:
        return np.nan, np.inf, 0.0
    solver, freedom = np.linalg.pinv(terms), len(u) - 5
    noise = np.sum(abs(y - terms @ (solver @ y)) ** 2) / freedom
    power = np.sum(abs(y) ** 2) / (len(u) - 2)
    error = np.sqrt(noise * np.sum(abs(solver[0]) ** 2) / 2)  # half the variance is in the phase
    coherence = max(1 - noise / power, 0) if power > 1e-24 else 0.0
    return solver[0] @ y, stdtrit(2 * freedom, 0.975) * error, coherence
