"""The long-run metrics of a linear loop with review periods: exact, or else from seeded runs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...loops.conditions import Limits, active_kinds
from ...loops.setting import Setting
from ...recording.arguments import Array
from ...support import checks
from ...support.errors import UnstableError
from ..linear.periodic import SIGNALS, CycleStability, Moments, has_exact_cycle, phases
from ..linear.stability import require_linear
from ..model import Model
from ..runs.sample_metrics import SERVICE, TRACKED, sample_metrics
from .normal_service import normal_service, positive_part
from .sampled_service import sampled_metrics

SERVED = ("faced", "opening_stock", "pipeline")  # the further signals that service depends on


def only_reviews(limits: Limits | None, function: str) -> bool:
    """Tell whether there are review periods, and refuse the limits that make a loop nonlinear."""
    if limits is None:
        return False
    given = checks.or_default("limits", limits, Limits)
    if others := [name for name, kind in active_kinds(given).items() if not kind.keeps_linearity]:
        raise ValueError(
            f"limits has {others[0]}={checks.show(getattr(given, others[0]))}, which makes the "
            f"loop nonlinear, so {function} cannot be exact; pass only a review_period, or use "
            "bw.monte_carlo."
        )
    return bool(given.active)


def reviewed_metrics(model: Model, extras: Sequence[str]) -> dict[str, Array]:
    """Return the variances and some further metrics at one point, or raise if it is unstable."""
    assert model.setting is not None
    require_linear(model.loop, model)
    if not has_exact_cycle(model):
        return sampled_metrics(model, extras)
    found = exact_cycle_metrics(model, model.setting, extras)
    if not found["stable"][0]:
        radius = CycleStability(model).spectral_radii({}, 1)[0]
        raise UnstableError(
            f"loop is unstable under limits={model.setting.limits}, so it has no steady state: "
            f"over a whole cycle its spectral radius is {radius:.9g} a period, not below 1. Lower "
            "its gains, or change the review period."
        )
    return found


def exact_cycle_metrics(model: Model, setting: Setting, extras: Sequence[str]) -> dict[str, Array]:
    """Return "stable", and as ``[point, node]`` what an endless run would measure."""
    tracked = [x for name in extras if name not in SERVICE for x in TRACKED.get(name, [name])]
    is_served = any(name in SERVICE for name in extras)
    stable, means, variances = phases(model, [*tracked, *SERVED * is_served])
    with np.errstate(all="ignore"):
        moments = {x: _over_the_cycle(means[x], variances[x]) for x in (*SIGNALS, *tracked)}
        found = sample_metrics(moments)
        found["nsamp"] = np.where(np.isinf(found["demand"]), np.nan, found["nsamp"])
        if is_served:
            found |= cycle_service(model, setting, means, variances)
    return found | {"stable": stable}


def _over_the_cycle(means: Array, variances: Array) -> Array:
    """Return ``[point, (mean, variance), node]``. The means' own spread adds to the variance."""
    spread = np.where(np.isinf(means).any(axis=0), np.inf, means.var(axis=0))
    return np.stack([means.mean(axis=0), variances.mean(axis=0) + spread], axis=1)


def cycle_service(
    model: Model, setting: Setting, means: Moments, variances: Moments
) -> dict[str, Array]:
    """Return the service and the cost, as their means over the periods of a cycle."""
    each = normal_service(model.loop.graph, setting, means, variances)
    found = {name: values.mean(axis=0) for name, values in each.items()}
    # A supplier's periods count by what it is asked for in them, which in some is nothing.
    asked = positive_part(means["faced"], np.sqrt(variances["faced"]))
    met = np.where(asked == 0, 0, asked * each["fill_rate"])
    return found | {"fill_rate": met.sum(axis=0) / asked.sum(axis=0)}
