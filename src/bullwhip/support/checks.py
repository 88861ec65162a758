"""Argument checks. Each error names the argument, its value and the remedy."""

from __future__ import annotations

import difflib
import math
import numbers
import reprlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, TypeVar

T = TypeVar("T")


def show(value: object) -> str:
    """Return a repr short enough for a one-line message."""
    if isinstance(value, numbers.Number):
        return str(value)
    shortener = reprlib.Repr()
    shortener.maxstring = shortener.maxother = 70
    return " ".join(shortener.repr(value).split())


def is_number(value: object) -> bool:
    """Tell whether ``value`` is one number, in any wrapping. A switch is none."""
    scalar = isinstance(value, numbers.Number) or getattr(value, "ndim", None) == 0
    return scalar and not isinstance(value, bool)


def is_switch(value: object) -> bool:
    """Tell whether ``value`` is True or False, in Python's or NumPy's type."""
    return isinstance(value, bool) or getattr(value, "dtype", None) == "bool"


def not_a_dict(name: str, value: T, items: str) -> T:
    """Return ``value``, unless it is a dict, which would be taken for the list of its keys."""
    if isinstance(value, Mapping):
        raise TypeError(
            f"{name}={show(value)} is a dict, whose values would go unread; pass a list of {items}."
        )
    return value


def ordered(name: str, value: T, items: str) -> T:
    """Return ``value``, unless it is a dict or a set, where a list's order matters."""
    if isinstance(not_a_dict(name, value, items), set | frozenset):
        raise TypeError(
            f"{name}={show(value)} is a set, which has no order; pass a list of {items}."
        )
    return value


def real(name: str, value: Any) -> float:
    """Return ``value`` as a finite float."""
    if type(value) is not float:
        if getattr(value, "shape", None) == ():
            value = value.item()
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise TypeError(f"{name}={show(value)} is not a real number; pass one number.")
        value = float(value)
    if not math.isfinite(value):
        raise ValueError(f"{name}={value} is not finite; pass a finite number.")
    return value


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    """Return ``value`` as a finite float above zero, or at it where ``or_zero``."""
    number = real(name, value)
    if number < 0 or (number == 0 and not or_zero):
        wanted = "zero or more" if or_zero else "above zero"
        raise ValueError(f"{name}={show(value)} is out of range; pass a number {wanted}.")
    return number


def probability(name: str, value: Any) -> float:
    """Return ``value`` as a float strictly between 0 and 1."""
    number = real(name, value)
    if not 0 < number < 1:
        raise ValueError(
            f"{name}={number:.15g} is out of range; pass a fraction strictly between 0 and 1, "
            "such as 0.95."
        )
    return number


def whole(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> int:
    """Return ``value`` as an int from ``low`` to ``high``. A float such as 2.0 is accepted."""
    if type(value) is not int:
        if not real(name, value).is_integer():
            raise ValueError(f"{name}={show(value)} is not a whole number; round it.")
        value = int(value)
    if value < low:
        raise ValueError(f"{name}={value} is too small; pass a whole number of {low} or more.")
    if value > high:
        raise ValueError(f"{name}={value} is past the limit; pass at most {high:,}.")
    return value


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """Return ``value`` if it is one of ``options``."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name}={show(value)} is unknown; {suggest(value, options)}")
    return value


def suggest(value: object, options: Iterable[object]) -> str:
    """Return the remedy for a misspelt name: the nearest option, then all of them."""
    names = list(options)
    listed = ", ".join(map(repr, names[:20])) + (", ..." if len(names) > 20 else "")
    near: Sequence[object] = [
        x for x in names if isinstance(value, str) and value and str(x).startswith(value + "_")
    ][:1]
    near = (
        difflib.get_close_matches(str(value), [x for x in names if isinstance(x, str)], 1) or near
    )
    return f"did you mean {near[0]!r}? Choose from {listed}." if near else f"choose from {listed}."


def or_default(name: str, value: Any, kind: type[T]) -> T:
    """Return ``value`` if it is a ``kind``, or for None that kind's default."""
    if value is None:
        return kind()
    if not isinstance(value, kind):
        raise TypeError(f"{name}={show(value)} is not usable; pass bw.{kind.__name__}(...).")
    return value


def flag(name: str, value: Any) -> bool:
    """Return ``value`` as a bool."""
    if getattr(value, "shape", ()) != () or value not in (False, True):
        raise TypeError(f"{name}={show(value)} is not a switch; pass True or False.")
    return bool(value)
