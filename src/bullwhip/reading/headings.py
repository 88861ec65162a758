"""Headings that number the periods without dating them, such as "Sales 1" or "last -1"."""

from __future__ import annotations

import re

from .cells import NUMBER, TAG, Row, kind_of, text_of
from .header import period_positions
from .names import fold, names_sku, some

_NUMBERED = re.compile(r"(\D*)(\d{1,4})(\D*)")
_BACK = re.compile(r"(^|[\s(])[-\u2212] ?\d|(\b|_)(ago|lag|last|prev(ious)?|minus)(\b|[\d_])", re.I)
_LATEST = re.compile(r"(latest|last|current|this|now)\b")


def numbered(header: Row) -> list[int]:
    """Return the places of three or more headings that differ only in a number.

    Where they count back, that of the latest period is among them, though it has no number.
    """
    texts = [text_of(cell) for cell in header]
    families: dict[tuple[str, str], list[int]] = {}
    for i, text in enumerate(texts):
        if (found := _NUMBERED.fullmatch(text)) and not names_sku(found[1]):
            families.setdefault((found[1], found[3].replace("s ", " ")), []).append(i)
    places = max(families.values(), key=len, default=[])
    numbers = sorted(_number(texts[i]) for i in places)
    if len(places) < 3 or numbers[0] > 1 or numbers[-1] - numbers[0] >= 2 * len(places):
        return []
    beside = places[0] - 1 if _number(texts[places[0]]) == numbers[0] else places[-1] + 1
    if numbers[0] == 1 and 0 <= beside < len(texts):
        stem, name = fold(texts[places[0]].rstrip("0123456789")), fold(texts[beside])
        is_latest = name and (name in (stem, "0", f"{stem} 0", f"{stem}0") or _LATEST.match(name))
        if is_latest and (counts_back(header, places) or _has_hyphens(header, places)):
            return sorted([*places, beside])
    return places


def _number(text: str) -> int:
    found = _NUMBERED.fullmatch(text)
    return int(found[2]) if found else 0


def counts_back(header: Row, places: list[int]) -> bool:
    """Tell whether headings say how long ago their periods were."""
    return sum(not _BACK.search(text_of(header[i])) for i in places) <= 1 < len(places) - 1


def _has_hyphens(header: Row, places: list[int]) -> bool:
    """Tell whether headings such as M-1 may be month 1 or a month ago."""
    return any(re.fullmatch(r"\D+-1", text_of(header[i])) for i in places)


def order_of(header: Row, places: list[int], newest_first: bool | None) -> list[int] | None:
    """Return each heading's period, counted from 0; None if they can be read as periods are."""
    texts = [text_of(header[i]) if i < len(header) else "" for i in places]
    forward = list(range(len(places)))
    are_periods = period_positions(header) == places
    if are_periods and kind_of(texts[0]) not in (NUMBER, TAG):
        return None
    if newest_first is not None:
        return forward[::-1] if newest_first else forward
    if not any(texts):
        return forward
    is_numbered, numbers = numbered(header) == places, [_number(text) for text in texts]
    if is_numbered and counts_back(header, places):
        return [max(numbers) - number for number in numbers]
    if not _has_hyphens(header, places):
        if are_periods:
            return None
        if is_numbered:
            return [number - min(numbers) for number in numbers]
    raise ValueError(
        f"its headings ({some(texts, 3)}) do not show which period is the newest; pass "
        f"newest_first=True if {texts[0]!r} is, or newest_first=False if {texts[-1]!r} is."
    )
