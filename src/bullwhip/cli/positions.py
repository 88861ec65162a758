"""The stock on hand and on order of each series, from a flag's number or from a file."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from pathlib import Path

from ..reading.names import some
from ..reading.options import Options
from ..reading.plain import read_plain
from ..report.page import Source
from ..report.today import Position, Positions
from ..support import checks
from .flags import Ordering

NAMES = ("series", "sku", "item", "product", "name")


def given_stock(ordering: Ordering) -> dict[str, float | Path]:
    """Return what ``--on-hand`` and ``--on-order`` hold: both, or neither."""
    hand, order = ordering.on_hand, ordering.on_order
    if hand is None and order is None:
        return {}
    if hand is None or order is None:
        given, lacking = ("hand", "order") if order is None else ("order", "hand")
        raise ValueError(f"--on-{given} needs --on-{lacking} too; give that, if only 0.")
    return {
        "on_hand": _number_or_file("--on-hand", hand),
        "on_order": _number_or_file("--on-order", order),
    }


def files_of(given: dict[str, float | Path]) -> list[Path]:
    return [value for value in given.values() if isinstance(value, Path)]


def _number_or_file(flag: str, text: str) -> float | Path:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        if Path(text).is_file():
            return Path(text)
    raise ValueError(
        f"{flag} {checks.show(text)} is neither a finite number nor a file; write a number as in "
        "1200.5, or name a file with a row for each series."
    )


def load_position(given: dict[str, float | Path], source: Source) -> Position | None:
    """Return the position of a lone series."""
    name = source.facts.get("sku") or source.data.name or source.name
    return _load(given, [name])[name] if given else None


def load_positions(given: dict[str, float | Path], source: Source) -> Positions | None:
    """Return the position of each series of a table."""
    return _load(given, list(source.data)) if given else None


def _load(given: dict[str, float | Path], names: Sequence[Hashable]) -> Positions:
    columns = [_amounts(column, given[column], names) for column in Position._fields]
    return dict(zip(names, map(Position, *columns), strict=True))


def _amounts(column: str, given: float | Path, names: Sequence[Hashable]) -> list[float]:
    if isinstance(given, Path):
        return _read(column, given, [str(name) for name in names])
    if given and len(names) > 1:
        raise ValueError(
            f"{column}={given:g} is one number for {len(names):,} series; name a file with the "
            f"columns series and {column}, or choose one series with --sku or --column."
        )
    return [given] * len(names)


def _read(column: str, file: Path, names: Sequence[str]) -> list[float]:
    table = read_plain(file, [NAMES, [column]], Position._fields, [column], Options.of({}), [])
    keys = [key for key in NAMES if key in table]
    key = max(keys, key=lambda key: table[key].isin(names).sum())
    amounts = table[table[key].isin(names)].set_index(key)[column]
    for name in amounts.index[amounts.index.duplicated()]:
        raise ValueError(f"{file.name} has several rows for {name!r}; sum them into one.")
    amounts = amounts.reindex(names)
    if lacking := list(amounts.index[amounts.isna()]):
        raise ValueError(
            f"{file.name} has no {column} for {some(lacking)}; give each series a row under just "
            "that name, with 0 for none."
        )
    return amounts.tolist()
