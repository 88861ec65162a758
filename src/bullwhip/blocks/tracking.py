"""The tracking signal, and the adaptive forecasters of Trigg and Leach and of Gudehus."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import cast

from ..arithmetic.functions import clip, maximum, where
from ..arithmetic.symbols import Trace, Value, is_zero
from ..recording.equations import Equations
from ..support import checks
from .adaptive import AdaptiveForecaster, Gains
from .block import Block
from .forecaster import Forecaster
from .methods import State
from .trend import Holt, HoltWinters

# The averages have no size until the first error. They then start, in Herrmann's ratio, from a
# twentieth of it: his 0.05 and 0.1 if that error is 2.
START = {"smoothed_error": 0.5e-250, "smoothed_absolute_error": 1e-250}
UNSTARTED, TINY, FIRST_SHARE = 1e-245, 1e-200, 0.05
ROUNDING = 1e-12  # an error below this share of the forecast is none


def _track(memory: State, error: Value, smoothing: Value, forecast: Value = 0) -> State:
    """Return the next smoothed error and smoothed absolute error. Their ratio is the signal."""
    signed, absolute = memory
    weight = (abs(error) > ROUNDING * abs(forecast)) * smoothing
    size = weight * abs(error)
    first, share = (absolute < UNSTARTED) * size, FIRST_SHARE * (1 - smoothing) / smoothing
    # Errors of zero shrink both alike. Stopping short of underflow keeps their ratio.
    kept = where(absolute < TINY, 1, maximum(1 - smoothing, 1e-40))
    return [
        weight * error + share / 2 * first + kept * signed,
        size + share * first + kept * absolute,
    ]


def _signal(memory: State) -> Value:
    return memory[0] / memory[1]


def _streak(count: Value, memory: State, threshold: Value) -> Value:
    """Return for how many periods running the signal has been past the threshold."""
    return (count + 1) * (abs(_signal(memory)) > threshold)


def _check_shares(block: Block, *names: str) -> None:
    for name in names:
        if not 0 < (value := getattr(block, name)) <= 1:
            raise ValueError(f"{name}={value} is out of range; pass a number above 0, up to 1.")


def _check_gain_limits(block: TriggLeach | Gudehus) -> None:
    if not 0 <= block.min_alpha <= block.max_alpha:
        raise ValueError(
            f"min_alpha={block.min_alpha} and max_alpha={block.max_alpha} leave no gain; pass "
            "0 <= min_alpha <= max_alpha."
        )


@dataclass(frozen=True)
class Tracker(Block):
    """From forecast errors to the tracking signal and its alarm."""

    smoothing: float
    threshold: float
    patience: int

    states = (*START, "streak")

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_shares(self, "smoothing", "threshold")
        checks.whole("patience", self.patience, 1)

    def initial(self, level: Value) -> State:
        return [*START.values(), 0]

    def step(self, state: State, error: Value) -> tuple[State, dict[str, Value]]:
        memory = _track(state[:2], error, self.smoothing)
        streak = _streak(state[2], memory, self.threshold)
        return [*memory, streak], {"signal": _signal(memory), "alarm": streak >= self.patience}

    def _equations(self, trace: Trace) -> Equations:
        return Equations.record(trace, self.step, self.states, ["error"])


@dataclass(frozen=True)
class TriggLeach(AdaptiveForecaster):
    """Exponential smoothing whose gain is the size of the tracking signal.

    The signal is the smoothed error over the smoothed absolute error. They start at a fortieth
    and a twentieth of the first error's size, so no gain depends on the unit of demand. While
    errors are zero the signal keeps its last value, which is 0.5 at the start.

    Parameters
    ----------
    smoothing : float
        The newest error's share in both.
    min_alpha, max_alpha : float
        Limits on the gain.
    lagged : bool
        If true, the gain is last period's signal, so that one outlier cannot raise its own weight.

    References
    ----------
    Herrmann, F. Simulation of the control of exponential smoothing by methods used in industrial
    practice. Hochschule Regensburg.
    """

    smoothing: float = 0.1
    _: KW_ONLY
    min_alpha: float = 0.0
    max_alpha: float = 1.0
    lagged: bool = True

    ranges = (("smoothing", 0.01, 1),)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "lagged", checks.flag("lagged", self.lagged))
        _check_shares(self, "smoothing")
        _check_gain_limits(self)

    @property
    def memory(self) -> Mapping[str, Value]:
        return START

    def rule(self, memory: State, error: Value, forecast: Value) -> tuple[State, Gains]:
        updated, size = self._follow(memory, error, forecast)
        low = None if is_zero(self.min_alpha) else self.min_alpha  # the size is from 0 to 1 anyway
        return updated, clip(size, low, None if is_zero(self.max_alpha - 1) else self.max_alpha)

    def _follow(self, memory: State, error: Value, forecast: Value) -> tuple[State, Value]:
        updated = _track(memory, error, self.smoothing, forecast)
        return updated, abs(_signal(memory if self.lagged else updated))


@dataclass(frozen=True, kw_only=True)
class TriggLeachHolt(TriggLeach):
    """Holt's method with `TriggLeach`'s ``alpha``, and a ``beta`` in proportion to it.

    Parameters
    ----------
    smoothing, min_alpha, max_alpha, lagged
        As in `TriggLeach`.
    trend_ratio : float
        ``beta`` over ``alpha``.
    """

    trend_ratio: float = 0.1

    block = Holt(0.5, 0.5)
    varies = ("alpha", "beta")

    def rule(self, memory: State, error: Value, forecast: Value) -> tuple[State, Gains]:
        memory, alpha = cast(tuple[State, Value], super().rule(memory, error, forecast))
        return memory, [alpha, self.trend_ratio * alpha]


@dataclass(frozen=True, kw_only=True)
class TriggLeachHoltWinters(TriggLeachHolt):
    """Holt-Winters with `TriggLeachHolt`'s gains, and a second tracking signal for the seasons.

    The seasonal error is what the new level leaves, ``(1 - alpha) * error``. The season moves by
    that times the size of its own tracking signal.

    Parameters
    ----------
    smoothing, min_alpha, max_alpha, lagged, trend_ratio
        As in `TriggLeachHolt`.
    period : int
        The number of periods in a cycle.
    """

    period: int

    varies = ("alpha", "beta", "gamma")  # type: ignore[assignment]

    def __post_init__(self) -> None:
        super().__post_init__()
        HoltWinters(0, 0, 0, self.period)  # checks the period

    @property
    def block(self) -> Forecaster:  # type: ignore[override]
        return HoltWinters(0.5, 0.5, 0.5, self.period)

    @property
    def memory(self) -> Mapping[str, Value]:
        return START | {f"seasonal_{name}": value for name, value in START.items()}

    def rule(self, memory: State, error: Value, forecast: Value) -> tuple[State, Gains]:
        level, gains = super().rule(memory[:2], error, forecast)
        alpha, beta = cast(list[Value], gains)
        seasonal, size = self._follow(memory[2:], (1 - alpha) * error, forecast)
        return [*level, *seasonal], [alpha, beta, size * (1 - alpha)]


@dataclass(frozen=True)
class TriggLeachSwitch(AdaptiveForecaster):
    """A small fixed gain, but `TriggLeach`'s from an alarm until the new level is found.

    Parameters
    ----------
    alpha : float
        The fixed gain.
    smoothing : float
        Of the tracking signal.
    threshold : float
    patience : int
        The alarm sounds when the signal's size has been past ``threshold`` for ``patience``
        periods running.
    release : float
        The level counts as found when the signal's size falls below this, or its sign changes.

    References
    ----------
    Herrmann, F. Simulation of the control of exponential smoothing by methods used in industrial
    practice. Hochschule Regensburg.
    """

    alpha: float = 0.05
    smoothing: float = 0.1
    threshold: float = 0.5
    patience: int = 3
    release: float = 0.2

    ranges = (("alpha", 0, 1), ("threshold", 0.2, 1))

    def __post_init__(self) -> None:
        super().__post_init__()
        Tracker(self.smoothing, self.threshold, self.patience)  # checks the three
        _check_shares(self, "release")

    @property
    def memory(self) -> Mapping[str, Value]:
        return START | {"streak": 0, "alarmed": 0}

    def rule(self, memory: State, error: Value, forecast: Value) -> tuple[State, Gains]:
        *before, streak, alarmed = memory
        after = _track(before, error, self.smoothing, forecast)
        streak = _streak(streak, after, self.threshold)
        searching = alarmed * (
            where(before[0] < 0, -1, before[0] > 0) * _signal(after) >= self.release
        )
        gain = where(alarmed, abs(_signal(before)), self.alpha)
        return [*after, streak, maximum(searching, streak >= self.patience)], gain


@dataclass(frozen=True)
class Gudehus(AdaptiveForecaster):
    """Exponential smoothing whose gain falls as demand varies more.

    With v the smoothed deviation over the level's size and w = min(v, max_variation), the gain
    is 2 w^2 / (v^2 + w^2), clipped. The deviation starts at 0. No deviation gives ``max_alpha``;
    a level of zero with any deviation gives ``min_alpha``.

    Parameters
    ----------
    max_variation : float
        The largest coefficient of variation that the forecast follows in full.
    min_alpha, max_alpha : float
        Limits on the gain.

    References
    ----------
    Herrmann, F. Simulation of the control of exponential smoothing by methods used in industrial
    practice. Hochschule Regensburg.
    """

    max_variation: float = 0.05
    min_alpha: float = 0.0
    max_alpha: float = 0.33

    ranges = (("max_variation", 0.001, 1),)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("max_variation", self.max_variation)
        _check_gain_limits(self)

    @property
    def memory(self) -> Mapping[str, Value]:
        return {"variance": 0}

    def rule(self, memory: State, error: Value, forecast: Value) -> tuple[State, Gains]:
        (variance,) = memory
        allowed = (self.max_variation * forecast) ** 2  # so that nothing is divided by the level
        is_lively = variance > allowed
        alpha = where(is_lively, 2 * allowed / where(is_lively, variance + allowed, 1), 1)
        alpha = clip(alpha, self.min_alpha, self.max_alpha)
        return [alpha * error**2 + (1 - alpha) * variance], alpha
