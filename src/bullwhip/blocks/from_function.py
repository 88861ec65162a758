"""What blocks share whose python-control systems come from a function of some gains."""

from __future__ import annotations

import contextlib
import dataclasses
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from ..parameters.frozen import FrozenMap
from ..support import checks
from ..support.errors import UnstableError
from .block import usual_range

Gains = FrozenMap[str, float]


def checked_gains(make: Callable[..., object], gains: Mapping[str, float]) -> Gains:
    """Return the gains as real numbers, but for whole ones that ``make`` refuses as such."""
    if not callable(make) or hasattr(make, "ninputs"):
        raise TypeError(
            f"make={checks.show(make)} is not a function; pass one of the gains, such as "
            "lambda kp, ki: kp + ki * z / (z - 1)."
        )
    try:
        bound = inspect.signature(make).bind(**gains)
    except TypeError as error:
        raise TypeError(
            f"gains={dict(gains)} do not fit make: {error}; pass a value for each of its arguments."
        ) from None
    own = {name: x if type(x) is int else checks.real(name, x) for name, x in gains.items()}
    whole = {name for name, x in bound.signature.parameters.items() if x.annotation in (int, "int")}
    for name in own:
        if name in whole:
            own[name] = checks.whole(name, own[name])
        elif type(own[name]) is int:
            with contextlib.suppress(TypeError, ValueError, IndexError):
                made_from(make, own | {name: float(own[name])})
                own[name] = float(own[name])
    return FrozenMap(own)


def made_from(make: Callable[..., object], gains: Mapping[str, float]) -> object:
    for name, value in gains.items():
        checks.real(name, value)
    try:
        return make(**gains)
    except ZeroDivisionError as error:
        raise UnstableError(
            f"make divides by zero at {dict(gains)}; move a gain off that value."
        ) from error


def require_current(block: Any) -> None:
    """Refuse to move the gains of a block whose function no longer gives its system."""
    if dataclasses.replace(block) != block:
        raise ValueError(
            f"the function of {block!r}, or a value that it reads, has changed since that block "
            "was made; make the block again, or pass such a value as one of its gains."
        )


def ranges_of(gains: Gains) -> list[tuple[str, float, float]]:
    return [(f"gains.{name}", *usual_range(x)) for name, x in gains.items() if type(x) is not int]


def call_of(block: str, make: Callable[..., object], gains: Gains) -> str:
    given = [getattr(make, "__name__", repr(make)), *(f"{k}={x!r}" for k, x in gains.items())]
    return f"{block}.from_function({', '.join(given)})"


def caption_of(block: str, gains: Gains) -> str:
    return f"{block}({', '.join(f'{name}={value:.3g}' for name, value in gains.items())})"
