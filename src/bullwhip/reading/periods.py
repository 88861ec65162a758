"""The period of each row of a table, as a place on the table's calendar.

A label such as 01/02/03 means nothing alone, so a column is always read as a whole.
"""

from __future__ import annotations

import contextlib
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from ..support.calendars import DAY, IRREGULAR, SECOND, Ints, Points, calendar_of, coverage
from ..support.checks import show
from . import spellings
from .cells import Column, text_of
from .names import period_unit
from .spellings import Spelling

_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d)?)?")
_DAY_AND_CLOCK = re.compile(r"[\d./-]+ \d\d?:\d\d(:\d\d)?( ?[AP]M)?")
IN_ORDER = (
    "pass period_column='none' to take the rows in order (with newest_first=True if they run back)"
)


@dataclass(frozen=True, eq=False)
class Periods:
    """A calendar with no period left out, and the place on it of each value read."""

    every: Points
    places: Ints
    frequency: str
    written: dict[int, str]  # the file's own words for counted periods, such as W0

    def trimmed(self) -> Periods:
        """Return the periods on the stretch of the calendar that they span."""
        first, last = self.places.min(), self.places.max()
        return replace(self, every=self.every[first : last + 1], places=self.places - first)

    def label(self, place: int) -> str:
        point = self.every[place]
        if self.every.dtype.kind != "M":
            return self.written.get(int(point), str(point))
        if self.frequency in ("monthly", "quarterly") and point == point.astype("M8[M]"):
            return str(point.astype("M8[M]"))
        return str(point).replace("T", " ").removesuffix(" 00:00:00")


def read_periods(
    parts: list[Column], names: list[str], dayfirst: bool | None, place: Callable[[int], str]
) -> Periods:
    """Read one column of periods, or a year column with those that divide the year.

    ``place`` tells where in the file a row is, for a message.
    """
    written: dict[int, str] = {}
    codes, cells = parts[0].distinct() if len(parts) == 1 else _join(parts, names)
    try:
        points = _read_many(parts[0], cells, dayfirst) if len(parts) == 1 else None
        if points is None:
            texts = [text_of(cell) for cell in cells]
            unit = period_unit(names[0]) if len(parts) == 1 else None
            points = read_labels(texts, unit, dayfirst)
            if points.dtype.kind != "M":
                written = dict(zip(points.tolist(), texts, strict=True))
    except BadPeriodError as error:
        row = int(np.argmax(codes == error.position))
        order = "" if dayfirst is None else f" with dayfirst={dayfirst}"
        raise ValueError(
            f"{show(text_of(cells[error.position]))} in {place(row)} is not a real period like "
            f"the others{order}; correct it, or {IN_ORDER}."
        ) from None
    every, places, frequency = on_calendar(points)
    return Periods(every, places[codes], frequency, written)


def on_calendar(points: Points) -> tuple[Points, Ints, str]:
    """Return every period from the first point to the last, each one's place, and the frequency."""
    distinct, ranks = np.unique(points, return_inverse=True)
    calendar = calendar_of(distinct)
    every, frequency = calendar.every, calendar.name
    if frequency == IRREGULAR and points.dtype.kind != "M" and np.ptp(points) < 1000 * len(every):
        return np.arange(every[0], every[-1] + 1), points - every[0], "numbered"
    if frequency == IRREGULAR and points.dtype.kind == "M":
        days = points.astype("M8[D]")
        if (days != points).any():  # the times of transactions, whose period is the day
            return on_calendar(days.astype(points.dtype))
    if frequency == "numbered" and every[0] > 1800 and every[-1] < 2200:
        frequency = "annual"
    return every, calendar.places[ranks].astype(np.int32), frequency


def _read_many(column: Column, cells: Points, dayfirst: bool | None) -> Points | None:
    """Read counts or times in bulk where there are too many to read label by label."""
    if len(cells) < 5000:
        return None
    shapes = [text_of(s) for s in column.shapes[pd.unique(column.shape_of[column.codes])]]
    if all(map(str.isdecimal, shapes)):
        counts = cells.astype(float)
        plain = counts.min() < 10_000 and counts.max() < 1e9 and not (counts % 1).any()
        return counts.astype(np.int64) if plain else None
    if all(map(_ISO.fullmatch, shapes)):
        times = pd.to_datetime(cells, format="ISO8601", errors="coerce").to_numpy("M8[s]")
        return None if np.isnat(times).any() else times
    if all(map(_DAY_AND_CLOCK.fullmatch, shapes)):  # few days, and few times of day
        day, days = Column.of(cell.strip().partition(" ")[0] for cell in cells).labels()
        clock, clocks = Column.of(cell.strip().partition(" ")[2] for cell in cells).labels()
        seconds = np.array([spellings.split_clock(f" {text}")[1] for text in clocks])
        with contextlib.suppress(BadPeriodError):  # the slow way then finds its row
            return read_labels(days, None, dayfirst)[day] + SECOND * seconds[clock]
    return None


def _join(parts: list[Column], names: list[str]) -> tuple[Ints, Points]:
    """Return a code for each row and, for each code, the parts written as one label."""
    labelled = [part.labels() for part in [*(p.filled_down() for p in parts[:-1]), parts[-1]]]
    combined = np.zeros(len(parts[0].codes), np.int64)
    for codes, texts in labelled:
        combined = combined * len(texts) + codes
    codes = pd.factorize(combined)[0]
    rows = np.unique(codes, return_index=True)[1]
    unit = period_unit(names[1]) or "month"
    joined = [_as_one([texts[own[row]] for own, texts in labelled], unit) for row in rows]
    return codes, np.array(joined, object)


def _as_one(parts: list[str], unit: str) -> str:
    year, season, *day = (part.removesuffix(".0") for part in parts)
    spelling = spellings.split(season)
    if spelling is None or spelling.form not in ("count", "name"):
        return " ".join(parts)
    if len(year) == 2:
        year = f"{19 if year >= '50' else 20}{year}"
    letter = "m" if spelling.m else (spelling.prefix or unit)[0]
    number = spelling.m or spelling.n
    return "-".join([year, f"{number:02}" if letter == "m" else f"{letter.upper()}{number}", *day])


class BadPeriodError(ValueError):
    """A label that is no period. Whoever knows its row words the message."""

    def __init__(self, position: int) -> None:
        self.position = position


def read_labels(texts: list[str], unit: str | None, dayfirst: bool | None) -> Points:
    """Return a time or a count for each label. ``unit`` is what the column's name says."""
    spelt = _spell(texts, unit)
    fields = pd.DataFrame(spelt)
    form = spelt[0].form
    if form == "count":
        return fields.n.to_numpy()
    if form == "name":  # months without a year follow on from each other
        steps = (np.diff(fields.m) + 6) % 12 - 6
        counts = np.cumsum([spelt[0].m, *steps])
        return counts - (counts.min() - 1) // 12 * 12
    if form == "pair":
        return _pairs(fields, texts)
    if form == "month" and (fields.y < 100).all() and not _is_monthly(fields.y, fields.m):
        raise _yearless(texts[0])
    if form == "week":
        mondays = _weeks(_century(fields.y), fields.n.to_numpy())
        if np.isnat(mondays).any() and fields.n.between(1, 53).all():  # not ISO's weeks
            return _count_on(_century(fields.y), fields.n.to_numpy(), 52)
        return _checked(mondays)
    if form == "period":
        return _count_on(_century(fields.y), fields.n.to_numpy(), fields.n.max())
    if form == "quarter":
        return _checked(_days(_century(fields.y), 3 * fields.n.to_numpy() - 2, 1))
    return _calendar(fields, texts, dayfirst) + SECOND * fields.seconds.to_numpy()


def _spell(texts: list[str], unit: str | None) -> list[Spelling]:
    texts = [re.sub(r"^(\d+)\.0$", r"\1", text) for text in texts]
    spelt = [spellings.split(text) for text in _unpack(texts, unit)]
    forms = [s and ("day" if s.form == "month" else s.form, s.prefix) for s in spelt]
    usual = Counter(forms).most_common(1)[0][0]
    if odd := [i for i, form in enumerate(forms) if form is None or form != usual]:
        raise BadPeriodError(odd[0])
    return [s for s in spelt if s]


def _unpack(texts: list[str], unit: str | None) -> list[str]:
    """Write out periods that only their column explains: 2023/24, 202401, a serial 45322."""

    def all_are(pattern: str) -> bool:
        return all(re.fullmatch(pattern, text) for text in texts)

    if all_are(r"\d{4}[-/](\d\d){1,2}") and all(
        int(t[-2:]) == (int(t[:4]) + 1) % 100 for t in texts
    ):
        return [text[:4] for text in texts]  # financial years
    if all_are(r"(19|20)\d\d[01]\d[0-3]\d"):
        return [f"{t[:4]}-{t[4:6]}-{t[6:]}" for t in texts]
    if all_are(r"(19|20)\d\d[0-5]\d") or (unit == "week" and all_are(r"\d{4}[-/.]\d\d")):
        weekly = unit == "week" or max(text[-2:] for text in texts) > "13"
        return [f"{t[:4]}-{'W' if weekly else ''}{t[-2:]}" for t in texts]
    if unit == "week" and all_are(r"\d\d?[-/.]\d{4}|\d{4}[-/]\d\d?"):
        parts = [sorted(re.split("[-/.]", text), key=len) for text in texts]
        return [f"{year}-W{week}" for week, year in parts]
    if all_are(r"[2-5]\d{4}(\.\d+)?") and unit != "period":
        seconds = np.round(np.array(texts, float) * 86400).astype(np.int64)
        return [str(time) for time in np.datetime64("1899-12-30", "s") + SECOND * seconds]
    if all_are(r"(19|20)\d\d\.\d\d?"):  # a stored number loses the zero of 2024.10
        short = any(re.search(r"\.0\d", text) for text in texts)
        return [text.ljust(7, "0") if short else text for text in texts]
    return texts


def _days(year: Ints, month: Ints | int, day: Ints | int) -> Points:
    """Return these dates, with NaT for any that does not exist."""
    months = ((year - 1970) * 12 + month - 1).astype("M8[M]")
    found = months.astype("M8[D]") + DAY * (day - 1)
    real = (month >= 1) & (month <= 12) & (found.astype("M8[M]") == months) & (year >= 1000)
    return np.where(real & (year < 3000), found, np.datetime64("NaT", "D")).astype("M8[s]")


def _weeks(year: Ints, week: Ints) -> Points:
    """Return the Mondays of these ISO weeks, with NaT for any that does not exist."""

    def monday(y: int, w: int) -> date | None:
        try:
            return date.fromisocalendar(y, w, 1)
        except ValueError:
            return None

    return np.array(list(map(monday, year.tolist(), week.tolist())), "M8[s]")


def _count_on(year: Ints, part: Ints, usual: int) -> Ints:
    """Number the parts of years from the first year on. A year has at least ``usual`` parts."""
    lengths = np.full(np.ptp(year) + 1, usual)
    np.maximum.at(lengths, year - year.min(), part)
    return (np.cumsum(lengths) - lengths)[year - year.min()] + part


def _checked(times: Points) -> Points:
    if np.isnat(times).any():
        raise BadPeriodError(int(np.isnat(times).argmax()))
    return times


def _century(years: pd.Series) -> Ints:
    """Return two-digit years in 1950 to 2049, or all in the 1900s if that keeps them together."""
    short = years.to_numpy()
    usual = np.where(short < 100, short + np.where(short < 50, 2000, 1900), short)
    older = np.where(short < 100, short + 1900, short)
    return older if np.ptp(older) < np.ptp(usual) else usual


def _calendar(fields: pd.DataFrame, texts: list[str], dayfirst: bool | None) -> Points:
    a, b, open_ = fields.a.to_numpy(), fields.b.to_numpy(), (fields.a + fields.b > 0).to_numpy()
    day = np.where(fields.form == "month", 1, fields.d)

    def reading(d: Ints, m: Ints) -> Points:
        return _days(_century(fields.y), np.where(open_, m, fields.m), np.where(open_, d, day))

    if dayfirst is not None or not open_.any():
        return _checked(reading(a, b) if dayfirst else reading(b, a))
    readings = [reading(a, b), reading(b, a)]
    valid = [times for times in readings if not np.isnat(times).any()]
    if open_.all() and (fields.y < 100).all():
        yearfirst = _days(_century(fields.a), b, fields.y.to_numpy())
        if not np.isnat(yearfirst).any() and _stands_out(yearfirst, valid):
            return yearfirst
    if not valid:
        return _checked(min(readings, key=lambda times: np.isnat(times).sum()))
    # Nobody writes the month first with dots.
    if len(valid) == 1 or (a == b).all() or re.match(r"\d+\.", texts[open_.argmax()]):
        return valid[0]
    for times, other in (valid, valid[::-1]):
        if _stands_out(times, [other]):
            return times
    raise ValueError(
        f"the date {show(texts[(a != b).argmax()])} is ambiguous; pass dayfirst=True if the day "
        "comes first, or dayfirst=False if the month does."
    )


def _stands_out(times: Points, rivals: list[Points]) -> bool:
    """Tell whether one reading makes an all but unbroken calendar where no other comes close."""
    return coverage(times) >= 0.9 and all(coverage(rival) < 0.5 for rival in rivals)


def _is_monthly(year: pd.Series, month: pd.Series) -> bool:
    """Tell whether the month changes more often than the year, which otherwise is a day."""
    if not month.between(1, 12).all():
        return False
    new_month = np.diff(month) != 0
    return not new_month.any() or new_month.mean() >= 0.5 or year.nunique() == 1


def _pairs(fields: pd.DataFrame, texts: list[str]) -> Points:
    """Read 1-01 as year 1 and month 1, counted in months, or 01/24 as a month and a year."""
    if _is_monthly(fields.a, fields.b) and (fields.b.nunique() > 1 or fields.a.max() > 12):
        if fields.a.min() > 1 or fields.a.max() >= 50:
            return _days(_century(fields.a), fields.b.to_numpy(), 1)
        return (12 * (fields.a - fields.a.min()) + fields.b).to_numpy()
    if _is_monthly(fields.b, fields.a):
        return _days(_century(fields.b), fields.a.to_numpy(), 1)
    raise _yearless(texts[0])


def _yearless(text: str) -> ValueError:
    return ValueError(f"dates such as {show(text)} seem to have no year; add it, or {IN_ORDER}.")
