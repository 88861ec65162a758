"""Where an echelon rests under steady demand: the real values behind its blocks' zeros."""

from __future__ import annotations

import dataclasses
import sys

from ..algebra.equations import Equations
from ..algebra.symbols import Trace, Value, is_zero
from ..algebra.tangent import tangent
from ..algebra.transfer import transfer
from ..blocks.forecasters import Naive
from ..kernels.tape import WHERE
from ..support.errors import NonlinearError
from .base import Signals
from .echelon import Echelon
from .stages import recorded

ON_TARGET = 0, 1  # the gains taken where no one stock is the resting one


def rest_of(trace: Trace, echelon: Echelon, start: Value, safety_stock: Value) -> Signals:
    """Return the signals of an echelon whose demand has always been ``start``."""
    centre = echelon.forecaster._centre(start)
    net_stock, forecast = (
        centre * g for g in _static_gains(trace, dataclasses.replace(echelon, forecaster=Naive()))
    )
    if not is_zero(start - centre):  # the forecast is right at its centre, and biased away from it
        stock_gain, forecast_gain = _static_gains(trace, echelon)
        net_stock += stock_gain * (start - centre)
        forecast += forecast_gain * (start - centre)
    return Signals(start, safety_stock + net_stock, echelon.lead_time * start, forecast)


def _static_gains(trace: Trace, echelon: Echelon) -> tuple[Value, ...]:
    """Return the net stock and the forecast that a unit of steady demand leaves."""
    try:
        equations = recorded(trace, echelon._linear(), ["demand"])
        try:
            return _at_one(equations)
        except NonlinearError:  # so that a clip which never acts changes nothing
            gains = zip(_at_one(tangent(equations)), ON_TARGET, strict=True)
            return tuple(trace.apply(WHERE, abs(g) < sys.float_info.max, g, x) for g, x in gains)
    except ZeroDivisionError:
        return ON_TARGET


def _at_one(equations: Equations) -> tuple[Value, ...]:
    stage = transfer(equations, ["net_stock", "forecast"])
    return tuple(row[0].at_one() / stage.denominator.at_one() for row in stage.numerators.values())
