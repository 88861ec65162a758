"""The options that commands share, each declared once."""

import functools
import inspect
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

READING, LOOP, OUTPUT = "Reading the file", "The loop", "Output"
TODAY = "Today's order"
SERVICE_LEVEL = "The wanted chance of ending a period with no backlog."
REPEATABLE = ("--grid", "--sku-column", "--period-column")


def option(metavar: str, text: str, panel: str | None = None) -> Any:
    """Declare an option that is named after its parameter."""
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel)


FILE = typer.Argument(metavar="FILE", help="A CSV, Excel or Parquet file.", show_default=False)
LeadTime = Annotated[
    int, option("N", "Periods of delay; with 0, an order arrives next period.", LOOP)
]
Forecaster = Annotated[
    str,
    option(
        "SPEC",
        "A name and any parameters, as in holt:alpha=0.3,beta=0.1. Others are naive, "
        "moving-average, exponential-smoothing, holt-winters, trigg-leach, croston and "
        "kalman-level; an unknown name lists them all.",
        LOOP,
    ),
]
Policy = Annotated[
    str,
    option(
        "SPEC", "order-up-to, pout:ti=3, apviobpcs:ti=4,tw=4, pid:kp=0.2 or mpc:weight=1.", LOOP
    ),
]
Decimal = Annotated[str | None, option("MARK", "The decimal mark: . or ,", READING)]
Encoding = Annotated[str | None, option("NAME", "Such as cp1251.", READING)]


@dataclass(frozen=True)
class Demand:
    """Where a demand series comes from."""

    file: Annotated[Path | None, FILE] = None
    example: Annotated[
        str | None, option("NAME", "In place of FILE, an M3 series such as N1750.")
    ] = None
    column: Annotated[str | None, option("NAME", "The column of demand.", READING)] = None


@dataclass(frozen=True)
class Reading:
    """The reader's arguments, under their own names."""

    sheet: Annotated[str | None, option("NAME", "The sheet of a workbook.", READING)] = None
    sku: Annotated[str | None, option("NAME", "One series of many.", READING)] = None
    sku_column: Annotated[
        list[str] | None, option("NAME", "What tells series apart, or none. Repeatable.", READING)
    ] = None
    period_column: Annotated[
        list[str] | None,
        option("NAME", "The dates or periods, header or none. Repeatable.", READING),
    ] = None
    header_row: Annotated[
        int | None, option("N", "The row of column names, from 1; 0 for none.", READING)
    ] = None
    decimal: Decimal = None
    dayfirst: Annotated[
        bool | None,
        typer.Option(
            "--dayfirst/--monthfirst", help="How to read 01/02/2024.", rich_help_panel=READING
        ),
    ] = None
    separator: Annotated[str | None, option("MARK", "One of , ; | or tab.", READING)] = None
    encoding: Encoding = None
    fill: Annotated[
        str | None, option("HOW", "Gaps: zero, interpolate, previous or drop.", READING)
    ] = None
    repeats: Annotated[
        str | None,
        option("HOW", "Repeated periods: sum, mean, first, last, or count the rows.", READING),
    ] = None
    every: Annotated[
        str | None, option("PERIOD", "Sum order lines by day, week, month or quarter.", READING)
    ] = None
    newest_first: Annotated[
        bool | None,
        typer.Option(
            "--newest-first/--oldest-first",
            help="The order of rows or columns without dates.",
            rich_help_panel=READING,
        ),
    ] = None
    totals: Annotated[
        str | None, option("HOW", "A row that may be a total: drop or keep.", READING)
    ] = None
    financial_year: Annotated[
        str | None, option("WHEN", "What names a financial year: its start or end.", READING)
    ] = None


@dataclass(frozen=True)
class LoopChoice:
    forecaster: Forecaster = "damped-trend"
    policy: Policy = "order-up-to"
    lead_time: LeadTime = 1
    plant: Annotated[
        str | None,
        option(
            "SPEC",
            "The real plant, as in inventory:lead_time=3,decay=0.02, or lead_time=1:0.3,2:0.7 for "
            "a random one. It also takes yield_rate, yield_std, returns and return_delay.",
            LOOP,
        ),
    ] = None
    wip: Annotated[
        str, option("NAME", "What the policy takes to be on order: measured or own-orders.", LOOP)
    ] = "measured"


@dataclass(frozen=True)
class StageChoice(LoopChoice):
    """The loop at each node of a network, unless its row says otherwise."""

    forecaster: Forecaster = "exponential-smoothing"
    policy: Policy = "pout:ti=1"


@dataclass(frozen=True)
class Ordering:
    """How often orders go out, the service that they should give, and where stock stands."""

    review_period: Annotated[
        int, option("N", "The periods between orders. The last period is taken as a review.", LOOP)
    ] = 1
    service_level: Annotated[float, option("SHARE", SERVICE_LEVEL, TODAY)] = 0.95
    on_hand: Annotated[
        str | None,
        option(
            "N|FILE",
            "The stock after the last period, less any backlog. For a table, a file with the "
            "columns series and on_hand.",
            TODAY,
        ),
    ] = None
    on_order: Annotated[
        str | None,
        option(
            "N|FILE",
            "All that was ordered and has not arrived. For a table, a file with the columns "
            "series and on_order.",
            TODAY,
        ),
    ] = None


@dataclass(frozen=True)
class NetworkReading:
    network: Annotated[
        str | None, option("NAME", "One of several, as told by a column 'network'.", READING)
    ] = None
    period_days: Annotated[
        float | None,
        option("N", "The days in a period, for a column 'days'; 7 by default.", READING),
    ] = None
    decimal: Decimal = None
    encoding: Encoding = None


@dataclass(frozen=True)
class Outputs:
    out: Annotated[
        Path | None,
        option("PATH", "The HTML page; by default in bullwhip-report/. PNGs go beside it.", OUTPUT),
    ] = None
    json: Annotated[Path | None, option("PATH", "Write every table as JSON.", OUTPUT)] = None
    csv: Annotated[Path | None, option("PATH", "Write the main table as CSV.", OUTPUT)] = None


def overridden(words: Sequence[str]) -> list[str]:
    """Return the options that take one value and were given several times."""
    flags = [word.partition("=")[0] for word in words if word.startswith("--")]
    pairs = ("--dayfirst or --monthfirst", "--newest-first or --oldest-first")
    counts = Counter(next((x for x in pairs if flag in x.split()), flag) for flag in flags)
    return [flag for flag, count in counts.items() if count > 1 and flag not in REPEATABLE]


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take the dataclasses above, whose fields Typer then sees as its options."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {n: p.annotation for n, p in own.items() if is_dataclass(p.annotation)}
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}
    flat = [
        member.replace(kind=member.KEYWORD_ONLY)
        for name, parameter in own.items()
        for member in members.get(name, {name: parameter}).values()
    ]

    @functools.wraps(command)
    def run(**given: object) -> None:
        for name, group in groups.items():
            given[name] = group(**{key: given.pop(key) for key in members[name]})
        command(**given)

    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return run
