"""Amplitude ratios and Bode plots."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from ..analysis.spectrum import periodogram, spectral_density
from ..blocks.demand import ARIMA
from ..support import checks
from .canvas import GUIDE, SHADE, curves, legend, panels, radian_ticks

if TYPE_CHECKING:
    from ..analysis.frequency import FrequencyResponse

KINDS = ("amplitude", "bode", "net_stock_bode")
FREQUENCY = r"Frequency $\omega$ (radians per period)"


def frequency_plot(
    response: FrequencyResponse, ax: Any, kind: str, demand: Any, label: str | None
) -> Any:
    bode = checks.choice("kind", kind, KINDS) != "amplitude"
    axes = panels(ax, 1 if isinstance(ax, Axes) else 2)
    shown = np.argsort(response.omega)
    shown = shown[response.omega[shown] > 0] if bode else shown
    omega = response.omega[shown]
    if demand is not None:
        for each in axes[: 1 if bode else 2]:
            _shade_spectrum(each, demand)

    orders, stock = response.amplitude_ratio, response.net_stock_amplitude_ratio
    rows = {"Amplitude ratio of orders": orders, "Amplitude ratio of net stock": stock}
    if bode:
        name, ratio, phase = (
            ("orders", orders, response.phase)
            if kind == "bode"
            else ("net stock", stock, response.net_stock_phase)
        )
        decibels = 20 * np.log10(
            np.maximum(ratio, 1e-4 * ratio.max())
        )  # a null would flatten the rest
        rows = {f"Magnitude of {name} (dB)": decibels, "Phase (degrees)": np.degrees(phase)}
    for each, (title, values) in zip(axes, rows.items(), strict=False):
        if not each.lines:
            each.axhline(0 if bode else 1, **GUIDE)
        curves(each, omega, values[..., shown], label)
        each.set_ylabel(title)
        if bode:
            each.set(xscale="log", xlim=(omega[0], np.pi))
        else:
            each.set_xlim(0, np.pi)
            each.set_ylim(0, 1.05 * max(each.dataLim.y1, 1))
            radian_ticks(each.xaxis)
    axes[-1].set_xlabel(FREQUENCY)
    legend(axes[0])
    return axes[0] if len(axes) == 1 else np.array(axes)


def _shade_spectrum(ax: Axes, demand: Any) -> None:
    """Shade the demand's amplitude spectrum, scaled to the height of the axes."""
    if isinstance(demand, ARIMA):
        omega = np.linspace(0.05 * demand.d, np.pi, 1000)  # an integrator's is infinite at 0
        power = spectral_density(demand, omega)
    else:
        omega, power = periodogram(demand)
    ax.fill_between(
        omega,
        0.95 * np.sqrt(power / power.max()),
        step=None if isinstance(demand, ARIMA) else "mid",
        transform=ax.get_xaxis_transform(),
        label="Demand's amplitude spectrum (scaled)",
        **SHADE,
    )
