"""Blocks and grid axes from the text of a flag. The text is parsed, never evaluated."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

import bullwhip as bw

from ..report.baselines import block_name, tunable
from ..report.goal import FEWEST_REVIEWS, OBJECTIVES, REGIONS, Goal
from ..support import checks
from ..support.series import Array
from .flags import LoopChoice, Ordering

# Each block, with values for the parameters that have no default of their own.
FORECASTERS: dict[type, dict[str, object]] = {
    bw.Constant: {},
    bw.Naive: {},
    bw.MovingAverage: {"window": 6},
    bw.WeightedMovingAverage: {"weights": (0.5, 0.3, 0.2)},
    bw.ExponentialSmoothing: {"alpha": 0.3},
    bw.Holt: {"alpha": 0.3, "beta": 0.1},
    bw.DampedTrend: {"alpha": -0.5, "beta": -1.2, "phi": 0.5},
    bw.HoltWinters: {"alpha": 0.3, "beta": 0.05, "gamma": 0.1, "period": 12},
    bw.MMSE: {},
    bw.TriggLeach: {},
    bw.TriggLeachHolt: {},
    bw.TriggLeachHoltWinters: {"period": 12},
    bw.TriggLeachSwitch: {},
    bw.Gudehus: {},
    bw.RetunedSmoothing: {},
    bw.Croston: {"alpha": 0.1},
    bw.KalmanLevel: {"q": 0.1},
    bw.KalmanTrend: {"q_level": 0.1, "q_trend": 0.001},
}
POLICIES: dict[type, dict[str, object]] = {
    bw.OrderUpTo: {},
    bw.ProportionalOrderUpTo: {"ti": 3},
    bw.APVIOBPCS: {"ti": 4, "tw": 4},
    bw.PID: {"kp": 0.25},
    bw.MPC: {"horizon": 12, "weight": 1},
    bw.ReorderPoint: {"gap": 1},
}
ALIASES = {"out": "order-up-to", "proportional-order-up-to": "pout"}
LISTS = ("weights", "ar", "ma", "seasonal_ar", "seasonal_ma")
SWITCHES = {"true": 1.0, "false": 0.0}
MOST_VALUES = 10_000_000


def parse_loop(choice: LoopChoice) -> bw.Echelon:
    with blaming("--forecaster", choice.forecaster):
        forecaster = parse_block(choice.forecaster, FORECASTERS)
    with blaming("--policy", choice.policy):
        policy = parse_block(choice.policy, POLICIES)
    with blaming("--wip", choice.wip):
        wip = checks.choice("wip", python_name(choice.wip), ("measured", "own_orders"))
    loop = bw.Echelon(forecaster, policy, choice.lead_time, wip=wip)
    with blaming("--plant", choice.plant or ""):
        return _with_plant(loop, choice.plant or "")


def parse_loop_for_series(choice: LoopChoice) -> bw.Echelon:
    """Return a loop that can run on a series, which gives a bare ``mmse`` no model to take."""
    if (loop := parse_loop(choice)).forecaster == bw.MMSE():
        raise ValueError(
            "--forecaster mmse needs a demand model, and a series is none; give one, as in "
            "--forecaster mmse:ar=0.6,mean=100."
        )
    return loop


def _with_plant(loop: bw.Echelon, text: str) -> bw.Echelon:
    """Set a plant's parameters. Unless they include a lead time, it follows the loop's."""
    if python_name(text).startswith("production_lag"):
        return loop.replace(plant=parse_block(text, {bw.ProductionLag: {"mean": loop.lead_time}}))
    text = re.sub(r"(?i)^\s*inventory\s*(:|$)", "", text)
    odds: dict[float, float] = {}

    def take_odds(found: re.Match[str]) -> str:
        for pair in found[1].split(","):
            periods, probability = map(_number, pair.split(":", 1))
            if periods in odds:
                raise ValueError(f"the lead time {periods:g} is given twice; drop one.")
            odds[periods] = probability
        return "lead_time=0"

    pair = r"[^,=:]+:[^,=:]+"
    text = re.sub(rf"(?i)lead[-_]time\s*=({pair}(?:,{pair})*)", take_odds, text)
    if ":" in text:
        raise ValueError("write inventory:decay=0.02, or production-lag:mean=2.5.")
    plant, given = _build(bw.Inventory, text, {"lead_time": 0}), _assignments(text)
    if "lead_time" in given:
        return loop.replace(plant=dataclasses.replace(plant, lead_time=odds) if odds else plant)
    return loop.replace({f"plant.{name}": getattr(plant, name) for name in given})


def parse_ordering(ordering: Ordering) -> Goal:
    """Return the default goal, at the service level and the review period that were asked for."""
    bw.Limits(review_period=ordering.review_period)  # refuses one that is out of range
    service_level = checks.probability("service_level", ordering.service_level)
    return Goal(service_level=service_level, review_period=ordering.review_period)


def parse_goal(
    loop: bw.Echelon,
    ordering: Ordering,
    objective: str,
    region: str,
    holdout: int | None,
    cap: float | None,
) -> Goal:
    if not tunable(loop):
        raise ValueError(
            "That loop has no parameter to tune; choose another --forecaster or --policy."
        )
    objective = checks.choice("objective", python_name(objective), OBJECTIVES)
    if objective == "forecast_error" and not loop.forecaster.ranges:
        raise ValueError(
            "--objective forecast-error cannot tune a policy, and that forecaster has no "
            "parameter to tune; choose another --objective or --forecaster."
        )
    region = checks.choice("region", python_name(region), REGIONS)
    cap = None if cap is None else checks.positive("max_bullwhip", cap)
    goal = parse_ordering(ordering)
    if (cycle := goal.review_period) > 1 and 0 < (holdout or 0) < FEWEST_REVIEWS * cycle:
        raise ValueError(
            f"holdout={holdout} is too short for review_period={cycle}; hold out none, or at "
            f"least {FEWEST_REVIEWS * cycle}."
        )
    return Goal(objective, region, holdout, cap, goal.service_level, cycle)


def parse_arima(text: str) -> bw.ARIMA:
    with blaming("--arima", text):
        return _build(bw.ARIMA, text, {})


def parse_grid(axes: Sequence[str]) -> dict[str, Array | list[float]]:
    grid: dict[str, Array | list[float]] = {}
    for axis in axes:
        with blaming("--grid", axis):
            key, _, values = axis.partition("=")
            if not values:
                raise ValueError("write a parameter and its values, as in alpha=0:1:101.")
            if (key := python_name(key)) in grid:
                raise ValueError(f"{key} is given twice; drop one.")
            grid[key] = (
                _range(values) if ":" in values else [_number(x, key) for x in values.split(",")]
            )
    return grid


def python_name(word: str) -> str:
    """Return the library's spelling of a word such as ``net-stock``."""
    return word.strip().lower().replace("-", "_")


@contextlib.contextmanager
def blaming(flag: str, text: str) -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise ValueError(f"{flag} {checks.show(text)}: {error}") from None


@contextlib.contextmanager
def noting(notes: list[str]) -> Iterator[None]:
    """Turn the library's warnings into notes."""
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        yield
    notes += [str(warning.message) for warning in caught]


def parse_block(text: str, kinds: Mapping[type, Mapping[str, object]]) -> Any:
    name, _, parameters = text.partition(":")
    name = name.strip().lower().replace("_", "-")
    named = {block_name(kind): kind for kind in kinds}
    if (kind := named.get(ALIASES.get(name, name))) is None:
        raise ValueError(f"that name is unknown; {checks.suggest(name, named)}")
    if kind is bw.MMSE:  # its parameters are those of its demand model
        return bw.MMSE(_build(bw.ARIMA, parameters, {}) if parameters.strip() else None)
    return _build(kind, parameters, kinds[kind])


def _build(kind: Any, text: str, defaults: Mapping[str, object]) -> Any:
    known, given = {field.name: field for field in fields(kind)}, dict(defaults)
    items = text.split(",")
    for item in items[:]:
        name, _, word = map(python_name, item.partition("="))
        if name in known and isinstance(known[name].default, str):
            given[name] = word
            items.remove(item)
    for key, values in _assignments(",".join(items)).items():
        if key not in known:
            remedy = checks.suggest(key, known) if known else "this block has none."
            raise ValueError(f"{key!r} is not a parameter; {remedy}")
        if key not in LISTS and len(values) > 1:
            raise ValueError(f"{key} takes one number, written with a decimal point.")
        given[key] = tuple(values) if key in LISTS else values[0]
        if isinstance(known[key].default, bool):
            given[key] = checks.flag(key, values[0])
    return kind(**given)


def _assignments(text: str) -> dict[str, list[float]]:
    """Read ``a=1,b=2,3`` as ``{"a": [1], "b": [2, 3]}``."""
    found: dict[str, list[float]] = {}
    for item in text.split(",") if text.strip() else ():
        key, equals, value = item.rpartition("=")
        if equals:
            if (key := python_name(key)) in found:
                raise ValueError(f"{key} is given twice; drop one.")
            found[key] = []
        elif not found:
            raise ValueError("name each parameter, as in name=0.3,other=2.")
        found[next(reversed(found))].append(_number(value, next(reversed(found))))
    return found


def _number(text: str, key: str = "") -> float:
    with contextlib.suppress(ValueError):
        value = float(SWITCHES.get(text.strip().lower(), text))
        if math.isfinite(value) or (key == "tw" and value > 0):
            return value
    raise ValueError(f"{checks.show(text)} is not a finite number.")


def _range(text: str) -> Array:
    """Read ``first:last:count``, or ``first:last`` for the whole numbers from one to the other."""
    first, last, *rest = map(_number, text.split(":"))
    whole = first.is_integer() and last.is_integer()
    if len(rest) > 1 or not (rest or whole):
        raise ValueError("write first:last:count, as in 0:1:101.")
    if first == last:
        raise ValueError("the range has no width; give one value, or two different ends.")
    count = checks.whole("count", rest[0] if rest else abs(last - first) + 1, 2, MOST_VALUES)
    # Rounding makes 0.07 and 0 come out as typed, and not a hair beside.
    digits = 14 - math.ceil(math.log10(max(abs(first), abs(last))))
    values = np.linspace(first, last, count)
    values[1:-1] = values[1:-1].round(min(digits, 300)) + 0.0
    return values
