"""Bullwhip for every SKU of a long or wide table."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..support.calendars import dates_of
from ..support.checks import flag, show, suggest
from ..support.drawing import OnePanel
from ..support.parallel import Executor, run_chunks
from ..support.results import Result, warn
from .bootstrap import Sampling
from .constant import MEASURES, BullwhipRatios, check_adjustments, constant_ratios
from .observations import flag_changes, is_paper
from .varying import TimeVaryingBullwhip, check_cap, check_flags, check_pair, measure_pair, of_known
from .verdict import BULLWHIP, verdict

CHUNK = 16  # SKUs
COLUMNS = ("periods", "cv_ratio", "cv_lower", "cv_upper", *MEASURES[1:], "median", "latest")

Outcome = tuple[BullwhipRatios, TimeVaryingBullwhip] | str
Role: TypeAlias = "Hashable | pd.Series | pd.DataFrame"  # a column, by its name or as data
Part: TypeAlias = "pd.DataFrame | str"  # a SKU's rows, or why it has none
Parts = dict[Hashable, Part]
ONLY_SKU = "all"


@dataclass(frozen=True, eq=False, repr=False)
class BullwhipTable(Result, OnePanel):
    """The measurements of many SKUs. ``plot()`` draws a histogram of ``cv_ratio`` across the SKUs.

    Attributes
    ----------
    skus : tuple
        Every SKU, in the table's order.
    ratios, varying : dict
        Each measured SKU's results, as from `bullwhip_ratios` and `time_varying_bullwhip`.
    failures : dict
        Why each other SKU could not be measured, with the remedy.
    """

    skus: tuple[Hashable, ...]
    ratios: dict[Hashable, BullwhipRatios]
    varying: dict[Hashable, TimeVaryingBullwhip]
    failures: dict[Hashable, str]

    def _summary(self) -> Mapping[str, object]:
        frame = self.to_frame()
        return {
            "measured": f"{len(self.ratios)} of {len(self.skus)} SKUs",
            "median cv_ratio": f"{of_known(np.median, frame['cv_ratio']):.4g}",
            "bullwhip at 95%": int((frame["verdict"] == BULLWHIP).sum()),
            "with notes": f"{(frame['notes'] != '').sum()}, in to_frame()",
        }

    def to_frame(self) -> pd.DataFrame:
        """Return a row a SKU, with the reason in ``notes`` where it failed.

        ``cv_lower`` and ``cv_upper`` bound ``cv_ratio`` at 95%. ``median`` and ``latest`` are
        those of the time-varying ratio, and ``inventory_ratio`` is a median too. ``removed``
        names the trend or season that the constant ratios are measured about.
        ``verdict`` is "bullwhip", "smoothing" or "unclear", at 95%. It goes by ``cv_ratio``, but
        also finds over-ordering, which raises the mean too and so shows only in the variance.
        """
        index = pd.Index(list(self.skus), name="sku", tupleize_cols=False)
        frame = pd.DataFrame([self._row(sku) for sku in self.skus], index)
        stock = ["inventory_ratio"] if "inventory_ratio" in frame else []
        columns = [*COLUMNS, *stock, "notes", "removed", "verdict"]
        return frame.reindex(columns=columns).astype({"periods": "Int64"})

    def _row(self, sku: Hashable) -> dict[str, object]:
        if sku in self.failures:
            return {"notes": self.failures[sku], "removed": "", "verdict": ""}
        ratios, varying = self.ratios[sku], self.varying[sku]
        row = {name: getattr(ratios, name) for name in ("periods", *MEASURES)}
        row["cv_lower"], row["cv_upper"] = ratios.intervals["cv_ratio"]
        row["median"], row["latest"] = (
            of_known(np.median, varying.ratio),
            np.asarray(varying.ratio)[-1],
        )
        if varying.inventory_ratio is not None:
            row["inventory_ratio"] = of_known(np.median, varying.inventory_ratio)
        row["removed"] = ", ".join(ratios.removed)
        row["verdict"] = verdict(ratios, varying.demand, varying.orders)
        return row | {"notes": " ".join(ratios.notes + varying.notes)}


def measure_table(
    table: pd.DataFrame | None = None,
    *,
    demand: Role = "demand",
    orders: Role = "orders",
    promotions: Role = None,
    inventory: Role = None,
    sku: Hashable = None,
    time: Hashable = None,
    difference: bool = False,
    period: int | None = None,
    max_q: float | None = None,
    real_time: bool = False,
    progress: bool | None = None,
    executor: Executor | None = None,
    method: str = "common",
) -> BullwhipTable:
    """Measure the constant and the time-varying ratios of every SKU in a table.

    A SKU that cannot be measured is listed in ``failures``, and the rest go on. One that is
    never promoted, or always, is measured without a jump.

    Parameters
    ----------
    table : pandas.DataFrame, optional
        A long table, with a row for each SKU and period; or a wide one with (quantity, SKU)
        columns, as ``pivot`` makes. Leave it out to pass a wide table for each quantity.
    demand, orders : column name or pandas.DataFrame
        A column of ``table``; without ``table``, a DataFrame with a column for each SKU.
    promotions, inventory : column name or pandas.DataFrame, optional
        Likewise. Beside wide tables, one Series of promotion flags can serve every SKU.
    sku : column name, optional
        The long table's SKU column. Left out, the table is one SKU, named ``"all"``.
    time : column name, optional
        The long table's dates or period numbers. Rows are sorted by it, and a period that only
        other SKUs have is a gap. Left out, an index of dates serves, or else the rows' order.
    difference, period : optional
        As in `bullwhip_ratios`. They apply to the constant ratios only.
    max_q, real_time : optional
        As in `time_varying_bullwhip`. They apply to the time-varying ratios only.
    progress : bool, optional
        Show a progress bar. Left out, one appears in a terminal or notebook after a second.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to run. Left out, on local threads.
    method : {"common", "paper"}
        As in both of those functions.

    Returns
    -------
    BullwhipTable
        ``ratios``, ``varying`` and ``failures`` by SKU; ``to_frame()`` has a row for each.

    Examples
    --------
    >>> import numpy as np, pandas as pd, bullwhip as bw
    >>> rng = np.random.default_rng(0)
    >>> sales = pd.DataFrame(rng.normal(100, 5, (520, 2)), columns=["soap", "tea"])
    >>> shipped = pd.DataFrame(rng.normal(100, [10, 15], (520, 2)), columns=["soap", "tea"])
    >>> bw.measure_table(demand=sales, orders=shipped).to_frame()["cv_ratio"].round().to_dict()
    {'soap': 2.0, 'tea': 3.0}
    """
    measure = functools.partial(
        _measure,
        difference=difference,
        period=check_adjustments(difference, period),
        max_q=check_cap(max_q),
        real_time=flag("real_time", real_time),
        paper=is_paper(method),
    )
    optional = {"promotions": promotions, "inventory": inventory}
    roles = {"demand": demand, "orders": orders}
    roles |= {role: given for role, given in optional.items() if given is not None}
    parts, calendar = _split(table, roles, sku, time)

    frames = list(parts.values())
    chunks = [frames[start : start + CHUNK] for start in range(0, len(frames), CHUNK)]
    work = functools.partial(_measure_chunk, measure, calendar)
    done = run_chunks(work, chunks, executor=executor, label="Measuring", progress=progress)
    result = BullwhipTable(tuple(parts), {}, {}, {})
    for label, outcome in zip(parts, [each for chunk in done for each in chunk], strict=True):
        if isinstance(outcome, str):
            result.failures[label] = outcome
        else:
            result.ratios[label], result.varying[label] = outcome
    warn(_shortfalls(result))
    return result


def _measure_chunk(
    measure: Callable[[pd.DataFrame], Outcome], calendar: pd.Index | None, parts: Sequence[Part]
) -> list[Outcome]:
    outcomes: list[Outcome] = []
    for rows in parts:
        try:
            outcomes.append(rows if isinstance(rows, str) else measure(_sorted(rows, calendar)))
        except (TypeError, ValueError) as error:
            outcomes.append(str(error))
    return outcomes


def _measure(
    rows: pd.DataFrame,
    difference: bool,
    period: int | None,
    max_q: float | None,
    real_time: bool,
    paper: bool,
) -> Outcome:
    series = check_pair(rows["demand"], rows["orders"], rows.get("inventory"))
    flags, notes = None, []
    if "promotions" in rows:
        promotions = rows["promotions"]
        promoted = promotions.isin([1, True]).to_numpy(float)
        stuck = not all(flag_changes(promoted, each.values) for each in series.values())
        if stuck and promotions.isin([0, 1, False, True]).all():
            notes.append("The promotion flag never changes, so no jump is fitted.")
        else:
            flags = check_flags(promotions, series)
    pair = {name: series[name].with_gaps() for name in ("demand", "orders")}
    ratios = constant_ratios(pair, difference, period, paper, Sampling())
    constant = None if difference or period else ratios.cv_ratio
    varying = measure_pair(series, flags, max_q, real_time, paper, constant=constant)
    return ratios, dataclasses.replace(varying, notes=(*varying.notes, *notes))


def _shortfalls(result: BullwhipTable) -> list[str]:
    found, total = [], len(result.skus)
    if result.failures:
        label, reason = next(iter(result.failures.items()))
        found.append(
            f"{len(result.failures)} of {total} SKUs could not be measured (see failures). The "
            f"first is {show(label)}: {reason}"
        )
    if withheld := sum(np.isnan(np.asarray(each.ratio)).all() for each in result.varying.values()):
        found.append(f"{withheld} of {total} SKUs have no time-varying ratio; see their notes.")
    return found


def _split(
    table: pd.DataFrame | None, roles: Mapping[str, Role], sku: Hashable, time: Hashable
) -> tuple[Parts, pd.Index | None]:
    """Return each SKU's rows, a column a role, or why it has none; and the table's calendar."""
    if table is not None:
        _require_frame("table", table)
        if not isinstance(table.columns, pd.MultiIndex):
            return _split_long(table, roles, sku, time)
        roles = {role: _column(table, role, name) for role, name in roles.items()}
    if sku is not None or time is not None:
        raise ValueError(
            f"sku={show(sku)} and time={show(time)} name columns of a long table; with wide "
            "tables leave both out, and put SKUs across and periods down."
        )
    return _split_wide(roles), None


def _sorted(rows: pd.DataFrame, calendar: pd.Index | None) -> pd.DataFrame:
    """Return one SKU's rows from its first observation to its last, absent periods as gaps."""
    if calendar is not None:
        if rows.index.hasnans or rows.index.has_duplicates:
            odd = rows.index[rows.index.duplicated() | rows.index.isna()][0]
            raise ValueError(
                f"time={odd} is missing or repeats; pass one dated row for each SKU and period, "
                "and name the SKU column with sku=."
            )
        places = np.sort(calendar.get_indexer(rows.index))
        step = max(1, np.gcd.reduce(np.diff(places)))  # SKUs may start their weeks on other days
        rows = rows.reindex(calendar[places[0] : places[-1] + 1 : step])
    observed = rows[["demand", "orders"]].notna().to_numpy().any(axis=1)
    if "promotions" in rows and not observed.all():
        flags = rows["promotions"]  # a period without data does not end a promotion
        rows = rows.assign(promotions=flags.where(observed | flags.notna(), flags.ffill()))
    seen = np.flatnonzero(observed)
    return rows.iloc[seen[0] : seen[-1] + 1] if seen.size else rows


def _split_long(
    table: pd.DataFrame, roles: Mapping[str, Role], sku: Hashable, time: Hashable
) -> tuple[Parts, pd.Index | None]:
    rows = pd.DataFrame({role: _column(table, role, name).array for role, name in roles.items()})
    rows.index = table.index if time is None else _times(_column(table, "time", time), time)
    calendar = None
    if rows.index.nlevels == 1:
        labels = rows.index.dropna().unique()
        if (dates := dates_of(labels)) is not None:
            calendar = labels[dates.argsort()]
        elif time is not None:
            calendar = labels.sort_values()
    if sku is None:
        return {ONLY_SKU: rows}, calendar
    codes, skus = pd.factorize(_column(table, "sku", sku), use_na_sentinel=False)
    return {skus[code]: group for code, group in rows.groupby(codes)}, calendar


def _split_wide(roles: Mapping[str, pd.DataFrame]) -> Parts:
    for role, frame in roles.items():
        if not (role == "promotions" and isinstance(frame, pd.Series)):
            _require_frame(role, frame)
            if frame.columns.has_duplicates:
                twice = frame.columns[frame.columns.duplicated()][0]
                raise ValueError(f"{role} has two columns named {show(twice)}; keep one a SKU.")
        if not frame.index.equals(roles["demand"].index):
            raise ValueError(
                f"{role} ({len(frame)} rows) and demand ({len(roles['demand'])} rows) have "
                "different dates; put them on one index, for example with pandas' align()."
            )
    skus = dict.fromkeys([*roles["demand"].columns, *roles["orders"].columns])
    return {sku: _wide_rows(roles, sku) for sku in skus}


def _wide_rows(roles: Mapping[str, pd.DataFrame], sku: Hashable) -> Part:
    columns = {}
    for role, frame in roles.items():
        if frame.ndim == 2 and sku not in frame.columns:
            return f"{role} has no column {show(sku)}; add one, or drop the SKU from every table."
        columns[role] = (frame if frame.ndim == 1 else frame[sku]).array
    return pd.DataFrame(columns, roles["demand"].index)


def _require_frame(name: str, frame: object) -> None:
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(
            f"{name}={show(frame)} is not a DataFrame; pass one table and the names of its "
            "columns, or no table and DataFrames with a column a SKU as demand= and orders=."
        )
    if frame.empty:
        raise ValueError(f"{name} has shape {frame.shape}; pass a table that holds data.")


def _column(table: pd.DataFrame, role: str, name: Role) -> pd.Series:
    names = table.columns.get_level_values(0)
    if not isinstance(name, Hashable) or name not in names:
        remedy = suggest(name, map(str, names.unique()))
        raise ValueError(f"{role}={show(name)} is not a column of the table; {remedy}")
    if table.columns.nlevels == 1 and table[name].ndim == 2:
        raise ValueError(f"{role}={show(name)} names several columns; rename all but one.")
    return table[name]


def _times(column: pd.Series, name: Hashable) -> pd.Index:
    """Return the column as values that sort in time. Text sorts wrongly, so it is parsed."""
    times = pd.Index(column)
    if isinstance(times, pd.CategoricalIndex):
        times = pd.Index(np.asarray(times), name=times.name)
    if times.inferred_type != "string" and not times.inferred_type.startswith("mixed"):
        return times
    try:
        return pd.to_datetime(times, format="ISO8601")
    except (TypeError, ValueError):
        raise ValueError(
            f"time={show(name)} holds text that is not all ISO dates, starting {show(times[0])}; "
            "convert it with pandas.to_datetime, or to numbers."
        ) from None
