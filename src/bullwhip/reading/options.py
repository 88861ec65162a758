"""What the caller asked for, checked before the file is opened."""

from __future__ import annotations

import numbers
from dataclasses import dataclass, fields
from typing import Any

from ..support.checks import choice, show, whole

Name = str | int  # a name, or a position from 0

FILLS = ("zero", "interpolate", "previous", "drop")
SPANS = {"day": "daily", "week": "weekly", "month": "monthly", "quarter": "quarterly"}
MERGES = ("sum", "mean", "first", "last", "count")


@dataclass(frozen=True)
class Options:
    """The arguments of `read_table`. Those that may name several things are lists."""

    columns: list[Name]
    flags: list[Name]
    sheet: Name | None
    sku: Name | None
    sku_columns: list[Name]
    period_columns: list[Name]
    header_row: int | None
    decimal: str | None
    dayfirst: bool | None
    separator: str | None
    encoding: str | None
    fill: str | None
    repeats: str | None
    every: str | None
    newest_first: bool | None
    totals: str | None
    financial_year: str | None

    @classmethod
    def of(cls, arguments: dict[str, Any]) -> Options:
        """Return the options among a public function's arguments."""
        lists = {
            "columns": "column",
            "flags": "flags",
            "sku_columns": "sku_column",
            "period_columns": "period_column",
        }
        values = {field.name: arguments.get(field.name) for field in fields(cls)}
        values |= {field: _listed(name, arguments.get(name)) for field, name in lists.items()}
        return cls(**values)  # type: ignore[arg-type]

    @property
    def merges(self) -> bool:
        """Whether several rows may become one value."""
        return bool(self.every or self.repeats)

    @property
    def counts(self) -> bool:
        """Whether each row is one unit."""
        return self.repeats == "count"

    def __post_init__(self) -> None:
        for name in ("sheet", "sku"):
            if getattr(self, name) is not None:
                one_name(name, getattr(self, name))
        for name, allowed in [
            ("decimal", (".", ",")),
            ("separator", (",", ";", "\t", "|")),
            ("fill", FILLS),
            ("repeats", MERGES),
            ("every", SPANS),
            ("totals", ("drop", "keep")),
            ("financial_year", ("start", "end")),
        ]:
            if getattr(self, name) is not None:
                choice(name, getattr(self, name), allowed)
        if self.every and self.repeats not in (None, "sum", "count"):
            raise ValueError(f"every={self.every!r} sums; leave out repeats={self.repeats!r}.")
        if self.header_row is not None:
            object.__setattr__(self, "header_row", whole("header_row", self.header_row, 0))
        for name in ("dayfirst", "newest_first"):
            if not isinstance(value := getattr(self, name), bool | None):
                raise TypeError(f"{name}={show(value)} is not a bool; pass True or False.")
        if not isinstance(self.encoding, str | None):
            raise TypeError(f"encoding={show(self.encoding)} is not text; pass a codec's name.")


def one_name(argument: str, value: object) -> Name:
    """Return ``value`` if it is a name or a position."""
    if isinstance(value, str):
        return value
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    raise TypeError(f"{argument}={show(value)} is not a name; pass one string or whole number.")


def _listed(argument: str, value: object) -> list[Name]:
    """Return None, one name or several as a list."""
    if value is None:
        return []
    if not isinstance(value, list | tuple):
        return [one_name(argument, value)]
    return list(dict.fromkeys(one_name(argument, item) for item in value))
