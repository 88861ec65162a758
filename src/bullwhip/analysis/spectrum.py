"""The spectrum of demand, and the variances that it predicts."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..algebra.family import Family
from ..algebra.network import Network, Section
from ..algebra.program import Array
from ..algebra.symbols import Trace
from ..algebra.transfer import transfer
from ..blocks.demand import ARIMA
from ..loops.base import Loop
from ..support.series import as_series
from .frequency import frequency_response
from .variance import FIGURES, Variances


def periodogram(demand: Any) -> tuple[Array, Array]:
    """Return a series' Fourier frequencies above 0, and the part of its variance at each."""
    values = as_series("demand", demand, batch=False, shortest=2).values
    if np.ptp(values) == 0:
        raise ValueError(f"demand is constant at {values[0]:g}; pass a series that varies.")
    power = 2 * abs(np.fft.rfft(values - values.mean())[1:] / len(values)) ** 2
    if len(values) % 2 == 0:
        power[-1] /= 2  # the frequency pi has no mirror image
    return 2 * np.pi * np.fft.rfftfreq(len(values))[1:], power


def spectral_density(demand: ARIMA, omega: Array) -> Array:
    """Return a model's variance per unit of frequency on [0, pi]."""
    family = Family({"": demand})
    response = family.compiled(_shaping).respond(family.arguments, omega)[0, 0]
    return demand.sigma**2 * abs(response) ** 2 / np.pi


def periodogram_variances(loop: Loop, demand: Any) -> Variances:
    """Predict variances from a real series' periodogram, with no demand model.

    The figures are exact for a demand that repeats the series for ever. A trend then acts as a
    jump at each repeat, so expect a trending series' simulation to differ.

    Parameters
    ----------
    loop : Echelon or Chain
    demand : series

    Returns
    -------
    Variances

    Examples
    --------
    >>> loop = bw.Echelon(bw.Naive(), bw.OrderUpTo(), lead_time=1)
    >>> bw.periodogram_variances(loop, [9, 11, 9, 11]).bullwhip
    25.0
    """
    omega, power = periodogram(demand)
    response = frequency_response(loop, omega)
    orders = np.atleast_2d(response.amplitude_ratio) ** 2 @ power
    stock = np.atleast_2d(response.net_stock_amplitude_ratio) ** 2 @ power
    total = np.full(len(orders), power.sum())
    figures = orders / total, stock / total, total, orders, stock, orders - total
    return Variances(**loop._fields(FIGURES, figures))


def _shaping(trace: Trace, demand: ARIMA) -> Network:
    solved = transfer(demand._equations(trace))
    return Network(trace, [Section(solved.numerators["demand"][0], solved.denominator, 0, 1)], [])
