"""Numbers, periods and a file's own text, made fit to read."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from ..reading.names import some

NOTHING = "\N{EN DASH}"
# Control characters, the marks that reorder text, and the bytes of a name that is not Unicode.
_UNSAFE = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """Return text with every character that could steer a display spelt out."""
    return _UNSAFE.sub(lambda found: ascii(found[0])[1:-1], text)


def number(value: float, digits: int = 3) -> str:
    """Round to significant digits, but keep every whole digit up to a trillion."""
    if math.isnan(value):
        return NOTHING
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value:#.{digits}g}".removesuffix(".") if value else "0"


def count(how_many: int, noun: str) -> str:
    return f"{how_many:,} {noun}{'' if how_many == 1 else 's'}"


def cell(value: object, percent: bool = False) -> str:
    if pd.isna(value):
        return NOTHING
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.1%}" if percent else number(value, 4)
    return str(value)


def period_label(period: object, frequency: str) -> object:
    """Return a date as ISO text, as short as its frequency allows. A number stays a number."""
    if not isinstance(period, pd.Timestamp):
        return period
    if frequency in ("monthly", "quarterly") and period.day == 1:
        return f"{period:%Y-%m}"
    return str(period).removesuffix(" 00:00:00")


def grouped(reasons: Mapping[Hashable, str], most: int = 5) -> list[str]:
    """Return the commonest few reasons, each after the names of the series that it applies to."""
    names: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        names.setdefault(reason, []).append(str(name))
    ranked = sorted(names.items(), key=lambda item: -len(item[1]))
    lines = [
        f"{some(own, 3)}{f' ({len(own):,} in all)' if len(own) > 3 else ''}: {reason}"
        for reason, own in ranked[:most]
    ]
    if left := sum(len(own) for _, own in ranked[most:]):
        lines.append(f"The notes on {left:,} more are in the table that --csv and --json write.")
    return lines
