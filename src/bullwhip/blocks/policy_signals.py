"""The signals that a policy's ``step`` may name after its four, and which of them it does."""

from __future__ import annotations

import difflib
import functools
import inspect
from collections.abc import Callable
from typing import Any, cast

from ..support import checks

FOUR = ("arrival_forecast", "lead_time_forecast", "net_stock", "wip")
NAMED = ("demand", "end_demand", "forecasts", "pipeline", "last_order", "period", "order_limits")
MAX_PREVIEW = 5000


def named_signals(policy: object) -> tuple[str, ...]:
    """Return the further signals that a policy names, in the order of ``NAMED``."""
    kind = cast(Any, type(policy))
    return cast(Any, policy).signals if (named := _named(kind, kind.step)) is None else named


@functools.lru_cache(1024)
def _named(kind: type, step: Callable[..., object]) -> tuple[str, ...] | None:
    """Return None for a step that takes any signal by name, whose block lists its ``signals``."""
    parameters = list(inspect.signature(step).parameters.values())
    if hasattr(kind, "signals") and any(p.kind is p.VAR_KEYWORD for p in parameters):
        return None
    if not isinstance(inspect.getattr_static(kind, "step"), staticmethod | classmethod):
        del parameters[:1]  # self
    by_position = [p for p in parameters[1:] if p.kind <= p.POSITIONAL_OR_KEYWORD]
    further = by_position[4:] + [p for p in parameters if p.kind is p.KEYWORD_ONLY]
    four = [p.name for p in by_position[:4]]
    takes_any = any(p.kind is p.VAR_POSITIONAL for p in parameters)
    if (len(four) < 4 and not takes_any) or {*four} & {"end_demand", "last_order", "order_limits"}:
        raise TypeError(
            f"{kind.__name__}.step takes {', '.join(four) or 'no signal'} after its state. It must "
            f"take {', '.join(FOUR)}, in that order, and may then name any of {', '.join(NAMED)}."
        )
    for parameter in further:
        is_needed = parameter.default is parameter.empty
        is_misspelt = difflib.get_close_matches(parameter.name, NAMED, cutoff=0.8)
        if parameter.name not in NAMED and (is_needed or is_misspelt):
            raise TypeError(
                f"{kind.__name__}.step names {parameter.name!r}, which is no signal; "
                + checks.suggest(parameter.name, NAMED)
            )
    return tuple(name for name in NAMED if any(p.name == name for p in further))
