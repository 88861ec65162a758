"""The spectrum of demand, and the variances that it predicts."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ...algebra.frequency_domain import Interconnection, Section
from ...algebra.polynomial import Polynomial
from ...arithmetic.symbols import Trace
from ...blocks.demand import ARIMA, shaping_filter, unit_roots
from ...loops.custom import as_loop
from ...loops.loop import Loop
from ...parameters.family import Family
from ...recording.arguments import Array
from ...support.series import as_series
from ..labels import at_one_point
from ..linear.frequency import demand_waves, frequency_response
from ..linear.h2_norms import METRICS, exact_variances
from ..model import Model
from ..schedules import ByNode, EndDemand
from .variance import Variances


def periodogram(demand: ArrayLike) -> tuple[Array, Array]:
    """Return a series' Fourier frequencies above 0, and the part of its variance at each."""
    values = as_series("demand", demand, batch=False, shortest=2).values
    if np.ptp(values) == 0:
        raise ValueError(f"demand is constant at {values[0]:g}; pass a series that varies.")
    return 2 * np.pi * np.fft.rfftfreq(len(values))[1:], abs(_waves(values)) ** 2


def _waves(values: Array) -> Array:
    """Return the Fourier coefficients above frequency 0, whose squares add up to the variance."""
    waves = np.sqrt(2) * np.fft.rfft(values - values.mean())[1:] / len(values)
    if len(values) % 2 == 0:
        waves[-1] /= np.sqrt(2)  # the frequency pi has no mirror image
    return waves


def spectral_density(demand: ARIMA, omega: Array) -> Array:
    """Return a model's variance per unit of frequency on [0, pi]."""
    family = Family({"": demand})
    response = family.compiled(_shaping).respond(family.arguments, omega, [1])[0, 0]
    return demand.sigma**2 * abs(response) ** 2 / np.pi


def periodogram_variances(loop: Loop, demand: ByNode) -> Variances:
    """Predict variances from a real series' periodogram, with no demand model.

    The variances are exact for a demand that repeats the series for ever. A trend then acts as a
    jump at each repeat, so expect a trending series' simulation to differ.

    Parameters
    ----------
    loop : Echelon or Chain
    demand : series
        For a network, a DataFrame with a column per market.

    Returns
    -------
    Variances

    Examples
    --------
    >>> loop = bw.Echelon(bw.Naive(), bw.OrderUpTo(), lead_time=1)
    >>> bw.periodogram_variances(loop, [9, 11, 9, 11]).bullwhip
    25.0
    """
    loop = as_loop(loop)
    markets, nodes = EndDemand.of(loop, demand, batch=False, shortest=2), loop.graph
    series = dict(zip(markets.markets, markets.rows[:, 0], strict=True))
    Model.on_series(loop, series)  # refuses a forecaster that needs a model
    omega, _ = periodogram(max(series.values(), key=np.ptp))  # one market, at least, must vary
    waves = {i: _waves(values) for i, values in series.items()}
    signals = np.zeros((3, len(nodes), len(omega)), complex)
    signals[0] = demand_waves(loop, omega, waves)
    for i, wave in waves.items():
        response = frequency_response(loop, omega, "demand" + nodes[i].suffix)
        signals[1:] += np.reshape([response.orders, response.net_stock], signals[1:].shape) * wave
    spectral = (abs(signals) ** 2).sum(axis=-1).T
    means = {nodes[i].name: ARIMA(mean=values.mean()) for i, values in series.items()}
    model = Model(loop, means if loop.axis == "node" else means[0])
    found = exact_variances(model, from_demand=spectral)
    return Variances(
        **at_one_point(loop, METRICS, found),
        _model=model,
        _spectral=spectral,
    )


def _shaping(trace: Trace, demand: ARIMA) -> Interconnection:
    top, factors = shaping_filter(trace, demand)
    bottom = Polynomial.product([*factors, unit_roots(demand)])
    return Interconnection(trace, [Section(top, bottom, 0, 1)], [])
