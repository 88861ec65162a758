"""The shape of an innovation that is not normal."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from ..recording.arguments import Array
from ..support import checks
from ..support.series import as_series

LEAST_RESIDUALS, MOST_RESIDUALS = 10, 1_000_000
UNKNOWN = "unknown"


class Noise:
    """A SciPy distribution, or residuals to resample. Its draws have mean 0 and variance 1.

    The shape may also be "unknown", and then nothing can be drawn.
    """

    def __init__(self, name: str, source: Any) -> None:
        self.source: Any
        self._key: Hashable
        if isinstance(source, str) and source == UNKNOWN:
            self.source, self._key = source, repr(UNKNOWN)
            self.mean, self.std = 0.0, 1.0
        elif hasattr(source, "rvs") or (hasattr(source, "sample") and hasattr(source, "icdf")):
            self.source, self._key = source, _description(source)
            self.mean, self.std = _moments(name, source)
        else:
            values = as_series(name, source, batch=False, shortest=LEAST_RESIDUALS).values
            if len(values) > MOST_RESIDUALS:
                raise ValueError(
                    f"{name} has {len(values):,} values; pass at most {MOST_RESIDUALS:,}."
                )
            self.source, self._key = values.copy(), values.tobytes()
            self.mean, self.std = float(values.mean()), float(values.std())
        if not (math.isfinite(self.mean) and 0 < self.std < math.inf):
            raise ValueError(
                f"{name}={checks.show(self)} has the variance {self.std**2:g}; pass a distribution "
                "whose variance is finite and above 0."
            )

    def draw(self, random: np.random.Generator, shape: int | tuple[int, ...]) -> Array:
        if isinstance(self.source, str):
            raise ValueError(
                f"noise={UNKNOWN!r} gives no samples, service or safety stock. For the result of "
                "order_process, analyse the loop and its supplier together, as a Chain or a "
                "Network; or take the shape to be normal, with model.replace(noise=None)."
            )
        if isinstance(self.source, np.ndarray):
            values = random.choice(self.source, shape)
        elif hasattr(self.source, "rvs"):
            values = self.source.rvs(size=shape, random_state=random)
        else:
            values = self.source.sample(shape, rng=random)
        return np.asarray((values - self.mean) / self.std)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Noise):
            return False
        return self.source is other.source if self._key is None else self._key == other._key

    def __hash__(self) -> int:
        return hash((self.mean, self.std))

    def __repr__(self) -> str:
        if isinstance(self.source, np.ndarray):
            return repr(self.source.tolist())
        return str(self._key or repr(self.source))


def _moments(name: str, distribution: Any) -> tuple[float, float]:
    std = distribution.std if hasattr(distribution, "std") else distribution.standard_deviation
    try:
        return float(distribution.mean()), float(std())
    except TypeError:
        raise TypeError(
            f"{name}={checks.show(distribution)} is not one distribution; give it a value for each "
            "parameter, as in scipy.stats.poisson(5)."
        ) from None


def _description(distribution: Any) -> str | None:
    """Return the call that makes one of SciPy's own distributions."""
    import scipy.stats

    if not hasattr(distribution, "dist"):
        return None
    name = distribution.dist.name
    if type(getattr(scipy.stats, name, None)) is not type(distribution.dist):
        return None
    shown = [repr(np.asarray(x).tolist()) for x in distribution.args]
    shown += [f"{key}={np.asarray(x).tolist()!r}" for key, x in distribution.kwds.items()]
    return f"scipy.stats.{name}({', '.join(shown)})"
