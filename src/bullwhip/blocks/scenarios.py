"""Random demand for trying forecasters: Herrmann's scenarios, a sinusoid, and gamma demand."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arithmetic.functions import maximum
from ..arithmetic.symbols import Trace, Value
from ..recording.arguments import Array
from ..recording.equations import Equations
from ..support import checks
from ..support.results import Result
from .block import Block, drive
from .demand import Seed, sample_shape
from .methods import State

# Each scenario's own options, with their defaults.
SCENARIOS: dict[str, dict[str, float]] = {
    "1": {},
    "2": {"shift": 10},
    "3": {"shift": 1},
    "4": {"correlation": 0.9, "lag": 1},
    "4'": {"correlation": 0.3, "lag": 1},
    "5": {"shift": 3, "every": 100},
    "sinusoid": {"amplitude": 3, "every": 52},
    "gamma": {},
}


@dataclass(frozen=True, eq=False, repr=False)
class Scenario(Result):
    """The result of `scenario`.

    Attributes
    ----------
    demand, mean : ndarray
        The sample, and the true mean of each of its values.
    shifts : tuple of int
        The periods in which the mean jumps.
    """

    demand: Array
    mean: Array
    shifts: tuple[int, ...]

    def _summary(self) -> dict[str, object]:
        return {
            "shape": str(self.demand.shape),
            "demand": self.demand.ravel()[:7],
            "shifts": self.shifts,
        }


def scenario(
    name: str | int,
    periods: int = 2500,
    paths: int | None = None,
    *,
    seed: Seed = None,
    mean: float = 100.0,
    std: float = 4.03,
    **options: float,
) -> Scenario:
    """Draw demand from a named scenario.

    Parameters
    ----------
    name : {1, 2, 3, 4, "4'", 5, "sinusoid", "gamma"}
        1 is i.i.d. normal. 2 and 3 add a large and a small level shift halfway. 4 and "4'" are
        normal with strong and weak autocorrelation, by Willemain and Desautels' sum of uniforms.
        5 draws a new mean, and a deviation from half to twice ``std``, at regular times.
        "sinusoid" adds a cycle to 1, and "gamma" is i.i.d. with a gamma distribution.
    periods : int
    paths : int, optional
        If given, arrays are shaped (paths, periods).
    seed : int or numpy.random.Generator, optional
    mean, std : float
        Of demand, before any shift or cycle.
    **options
        ``shift`` in units of ``std`` (10 in scenario 2, 1 in 3; in 5 the deviation of the means,
        3); ``correlation`` (0.9 in 4, 0.3 in "4'") at ``lag`` (1), with none at shorter lags;
        ``every``, the periods between changes
        (100 in 5) or in a cycle (52); ``amplitude`` of the cycle in units of ``std`` (3).

    Returns
    -------
    Scenario

    References
    ----------
    Herrmann, F. Simulation of the control of exponential smoothing by methods used in industrial
    practice. Hochschule Regensburg.

    Examples
    --------
    >>> bw.scenario(2, periods=200, seed=1).shifts
    (100,)
    """
    name = checks.choice("name", str(name), SCENARIOS)
    for key in options.keys() - SCENARIOS[name].keys():
        raise ValueError(
            f"{key}={options[key]} is no option of scenario {name}; it takes "
            f"{list(SCENARIOS[name])}."
        )
    chosen = SCENARIOS[name] | {key: checks.real(key, value) for key, value in options.items()}
    shape, random = sample_shape(periods, paths), np.random.default_rng(seed)
    mean, std = checks.real("mean", mean), checks.positive("std", std)
    time = np.arange(shape[-1])
    level: float | Array = 0.0  # this and the noise are in units of std
    shifts: Sequence[int] = ()
    noise = random.standard_normal(shape)
    if name in ("2", "3"):
        shifts = (len(time) // 2,)
        level = chosen["shift"] * (time >= shifts[0])
    elif name in ("4", "4'"):
        correlation = checks.probability("correlation", chosen["correlation"])
        lag = checks.whole("lag", chosen["lag"], 1, max(len(time) // 2, 1))
        for first in range(lag):  # so many independent series, interleaved
            noise[..., first::lag] = _correlated(noise[..., first::lag], correlation)
    elif name == "5":
        every = checks.whole("every", chosen["every"], 1)
        shifts, spell = range(every, len(time), every), time // every
        spells = (*shape[:-1], len(shifts) + 1)
        level = chosen["shift"] * random.standard_normal(spells)[..., spell] * (spell > 0)
        noise *= 2 ** random.uniform(-1, 1, spells)[..., spell]
    elif name == "sinusoid":
        level = chosen["amplitude"] * np.sin(
            2 * np.pi * time / checks.positive("every", chosen["every"])
        )
    elif name == "gamma":
        ratio = checks.positive("mean", mean) / std
        noise = random.gamma(ratio**2, 1 / ratio, shape) - ratio
    means = np.broadcast_to(mean + std * level, shape).copy()
    demand = means + std * noise
    return Scenario(demand.clip(0) if name == "gamma" else demand, means, tuple(shifts))


@dataclass(frozen=True)
class _SumOfUniforms(Block):
    """Adds ``spread`` times a fresh uniform to the last one, and maps the sum back to a uniform."""

    spread: float

    states = ("uniform",)

    def _equations(self, trace: Trace) -> Equations:
        def step(state: State, fresh: Value) -> tuple[State, dict[str, Value]]:
            total, c = state[0] + self.spread * fresh, self.spread
            corners = ((1, 0), (-1, 1), (-1, c), (1, 1 + c))  # of the sum's trapezoidal density
            uniform = sum(sign * maximum(total - at, 0) ** 2 for sign, at in corners) / (2 * c)
            return [uniform], {"uniform": uniform}

        return Equations.record(trace, step, self.states, ["fresh"])


def _correlated(noise: Array, correlation: float) -> Array:
    """Turn independent normals into normals whose ranks have a given correlation at lag 1."""
    from scipy.optimize import brentq
    from scipy.special import ndtr, ndtri

    def gap(c: float) -> float:
        return (1 - c**2 / 2 + c**3 / 5 if c < 1 else 1 / c - 0.3 / c**2) - correlation

    fresh = ndtr(noise).reshape(-1, noise.shape[-1])
    later = drive(_SumOfUniforms(brentq(gap, 0, 1 + 1 / correlation)), fresh[:, 1:], fresh[:, :1].T)
    return ndtri(np.hstack([fresh[:, :1], later[:, 0]]).clip(1e-15, 1 - 1e-15)).reshape(noise.shape)
