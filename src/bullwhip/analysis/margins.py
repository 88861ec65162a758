"""Gain and phase margins of an echelon's feedback loop, broken at the order.

The forecaster lies outside that loop. With loop gain L, a disturbance added to the order reaches
it through S = 1 / (1 + L), which is stable when the loop is. L is real where S is, and |L| = 1
where the real part of S is 1/2.
"""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from ..algebra.equations import Equations
from ..algebra.network import Network, Section, crossings
from ..algebra.program import Array
from ..algebra.symbols import Trace, Value
from ..algebra.transfer import transfer
from ..blocks.base import State
from ..blocks.demand import ARIMA
from ..blocks.forecasters import Constant
from ..loops.echelon import Echelon
from .model import Model


class Margins(NamedTuple):
    gain: Any
    phase_crossover: Any
    phase: Any
    gain_crossover: Any


def margins(echelon: Echelon) -> Margins:
    """Return the margins of a stable echelon: infinite, at frequency NaN, where there is none."""
    model = Model(dataclasses.replace(echelon, forecaster=Constant()))
    network = model.compiled(_sensitivity)

    def s(omega: Array) -> Array:
        return network.respond(model.arguments, omega)[0, 0]

    grid = network.landmarks(model.arguments, 1)
    grid = np.union1d(grid, np.geomspace(1e-4, 1, 20) * grid[grid > 1e-9][0])
    real = np.append(crossings(lambda omega: s(omega).imag, grid)[0], [0, np.pi])
    unit = crossings(lambda omega: s(omega).real - 0.5, grid)[0]
    with np.errstate(all="ignore"):
        gains = 1 / (1 - 1 / s(real).real)  # -1 / L
        phases = np.degrees(np.angle(1 - 1 / s(unit)))  # of -L
    usable = (gains > 1e-9) & (gains < 1e12)
    return Margins(
        *_nearest(gains[usable], real[usable], abs(np.log(gains[usable]))),
        *_nearest(phases, unit, abs(phases)),
    )


def _nearest(values: Array, omega: Array, distance: Array) -> tuple[float, float]:
    if not len(values):
        return np.inf, np.nan
    best = distance.round(12).argmin()
    return values[best], omega[best]


def _sensitivity(trace: Trace, echelon: Echelon, _: ARIMA) -> Network:
    def step(state: State, disturbance: Value) -> tuple[State, dict[str, Value]]:
        decision = echelon._decide(state, 0, 0)
        order = decision.signals.orders + disturbance
        return echelon._advance(decision, order), {"order": order}

    solved = transfer(Equations.record(trace, step, echelon.states, ["disturbance"]))
    section = Section(solved.numerators["order"][0], solved.denominator, 0, 1)
    return Network(trace, [section], solved.factors)
