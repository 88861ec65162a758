"""The commands. Each imports the library only once it runs."""

import contextlib
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import bullwhip as bw

from .files import discard_drafts
from .flags import (
    FILE,
    LOOP,
    OUTPUT,
    SERVICE_LEVEL,
    Demand,
    Forecaster,
    LeadTime,
    LoopChoice,
    NetworkReading,
    Ordering,
    Outputs,
    Policy,
    Reading,
    StageChoice,
    option,
    overridden,
    with_groups,
)
from .wording import one_line, reword

# Typer exports no name for this class, and takes it from Click or from its own copy by version.
UsageError: Any = typer.BadParameter.__base__
INTERRUPTED = 130

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    # With no arguments this is the program itself, and not a call from another.
    if arguments is None and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        with contextlib.suppress(ValueError):  # only the main thread may
            signal.signal(signal.SIGINT, _stop)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # reports give these as notes
            status = app(words, prog_name="bullwhip", standalone_mode=False) or 0
    except (KeyboardInterrupt, typer.Abort):
        return INTERRUPTED
    except UsageError as error:
        return _fail(error.format_message(), 2)
    except (ValueError, TypeError) as error:
        return _fail(reword(str(error), words[0]), 1)
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}." if error.filename else str(error), 1)
    except MemoryError:
        return _fail("The work does not fit in memory; use fewer points or periods.", 1)
    for flags in overridden(words):
        print(f"Note: Only the last {flags} counts; give one.", file=sys.stderr)
    return status


def _stop(*_: object) -> None:
    """Leave at once. An exception could be lost in a callback, or wait for a compiling thread."""
    discard_drafts()
    if os.isatty(2):
        os.write(2, b"\x1b[?25h\n")  # a progress bar hides the cursor
    os._exit(INTERRUPTED)


def _fail(message: str, status: int) -> int:
    print(f"Error: {one_line(message)}", file=sys.stderr)
    return status


def _show_version(asked: bool) -> None:
    if asked:
        print(f"bullwhip {bw.__version__}")
        raise typer.Exit


@app.callback()
def bullwhip(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """See how forecasts and replenishment rules shape orders and stock.

    To start: bullwhip analyze --example N1750
    """


@app.command()
@with_groups
def analyze(
    demand: Demand, choice: LoopChoice, ordering: Ordering, outputs: Outputs, reading: Reading
) -> None:
    """Compare loops on a demand series, advise one, and give its safety stock and order.

    For example: bullwhip analyze sales.csv --forecaster holt:alpha=0.2 --lead-time 3
    """
    from ..report.analyze_report import analysis_page
    from . import inputs, positions, publish, specs

    loop, goal = specs.parse_loop_for_series(choice), specs.parse_ordering(ordering)
    stock = positions.given_stock(ordering)
    report = publish.Report("analyze", outputs, demand, reading, positions.files_of(stock))
    source = inputs.ending_at_review(inputs.load_series(demand, reading), goal.review_period)
    report.publish(analysis_page(source, loop, goal, positions.load_position(stock, source)))


@app.command()
@with_groups
def tune(
    demand: Demand,
    choice: LoopChoice,
    ordering: Ordering,
    outputs: Outputs,
    reading: Reading,
    objective: Annotated[
        str,
        option(
            "NAME",
            "orders, net-stock, sum or forecast-error; stock-rms and sum-rms count offset.",
        ),
    ] = "sum-rms",
    region: Annotated[
        str, option("NAME", "Where to search: conventional, bullwhip-avoidance or stable.")
    ] = "conventional",
    holdout: Annotated[
        int | None, option("N", "The last periods, kept back for scoring; by default a fifth.")
    ] = None,
    max_bullwhip: Annotated[float | None, option("RATIO", "A cap on bullwhip, such as 1.")] = None,
) -> None:
    """Advise a loop and today's order for one series, or for every series of a table.

    For example: bullwhip tune sales.csv --region stable --max-bullwhip 1
    """
    from ..report.table_report import table_page
    from ..report.tune_report import series_page
    from . import inputs, positions, publish, specs

    loop = specs.parse_loop_for_series(choice)
    goal = specs.parse_goal(loop, ordering, objective, region, holdout, max_bullwhip)
    stock = positions.given_stock(ordering)
    report = publish.Report("tune", outputs, demand, reading, positions.files_of(stock))
    source = inputs.load_series_or_table(demand, reading)
    source = inputs.ending_at_review(source, goal.review_period)
    if source.data.ndim == 1:
        report.publish(series_page(source, loop, goal, positions.load_position(stock, source)))
    else:
        report.publish(table_page(source, loop, goal, positions.load_positions(stock, source)))


@app.command()
@with_groups
def measure(
    file: Annotated[Path, FILE],
    outputs: Outputs,
    reading: Reading,
    demand: Annotated[str, option("NAME", "The column of demand or sales.")] = "demand",
    orders: Annotated[str, option("NAME", "The column of orders or shipments.")] = "orders",
    promotions: Annotated[str | None, option("NAME", "A column of yes and no, or 1 and 0.")] = None,
    inventory: Annotated[str | None, option("NAME", "A column of stock.")] = None,
    max_q: Annotated[
        float | None, option("Q", "A cap, such as 0.01, on how fast the moving ratio moves.")
    ] = None,
    real_time: Annotated[
        bool, typer.Option("--real-time", help="Use no later data in any period's ratio.")
    ] = False,
    difference: Annotated[
        bool, typer.Option("--difference", help="Compare changes in the whole-sample ratios.")
    ] = False,
    period: Annotated[
        int | None, option("N", "Remove a season of this length from the whole-sample ratios.")
    ] = None,
    method: Annotated[
        str, option("NAME", "The estimator: common, or paper for Trapero and Pedregal's.")
    ] = "common",
    forecaster: Forecaster = "exponential-smoothing",
    policy: Policy = "apviobpcs",
    lead_time: Annotated[
        int | None, option("N", "The lead time of the rule to fit; by default, fitted too.", LOOP)
    ] = None,
) -> None:
    """Measure bullwhip from observed demand and orders, and fit the rule that a planner follows.

    For example: bullwhip measure history.csv --demand sales --orders shipped
    """
    from ..report.measure_report import measurement_page
    from . import inputs, publish, specs

    loop = specs.parse_loop_for_series(
        LoopChoice(forecaster, policy, 1 if lead_time is None else lead_time)
    )
    columns = {"demand": demand, "orders": orders, "promotions": promotions, "inventory": inventory}
    moving = {"max_q": max_q, "real_time": real_time}
    options = columns | moving | {"difference": difference, "period": period, "method": method}
    report = publish.Report("measure", outputs, Demand(file), reading)
    source = inputs.load_roles(file, reading, columns)
    report.publish(measurement_page(source, options, loop, lead_time is None))


@app.command()
@with_groups
def safety_stock(
    demand: Demand,
    outputs: Outputs,
    reading: Reading,
    lead_time: LeadTime = 1,
    service_level: Annotated[float, option("SHARE", SERVICE_LEVEL)] = 0.95,
    cover: Annotated[
        float | None, option("PERIODS", "The cover to compare with; by default, right on average.")
    ] = None,
    period: Annotated[
        int | None, option("N", "The periods in a seasonal cycle; by default, from the dates.")
    ] = None,
) -> None:
    """Set seasonal safety stock from a history, and show where fixed cover fails.

    For example: bullwhip safety-stock sales.csv --lead-time 2 --service-level 0.98
    """
    from ..report.safety_stock_report import safety_stock_page
    from . import inputs, publish

    rule = {"lead_time": lead_time, "service_level": service_level, "cover": cover}
    report = publish.Report("safety-stock", outputs, demand, reading)
    source = inputs.load_series(demand, reading, gaps=True)
    cycle = source.facts.get("period") if period is None else period  # an example knows its own
    report.publish(safety_stock_page(source, cycle, rule))


@app.command()
@with_groups
def network(
    nodes: Annotated[
        Path, typer.Argument(metavar="NODES", help="Columns: node, lead_time, demand_std, ...")
    ],
    links: Annotated[
        Path, typer.Argument(metavar="LINKS", help="Columns: supplier, customer, quantity.")
    ],
    choice: StageChoice,
    outputs: Outputs,
    reading: NetworkReading,
) -> None:
    """Draw a supply network, find its worst nodes, and see what tuning or sharing would save.

    For example: bullwhip network nodes.csv links.csv --policy pout:ti=2
    """
    from ..report.network_report import network_page
    from . import networks, publish, specs

    loop, chosen = specs.parse_loop(choice), Reading(sku=reading.network)
    report = publish.Report("network", outputs, Demand(nodes), chosen, also_read=[links])
    report.publish(network_page(networks.load_network(nodes, links, loop, reading)))


@app.command()
@with_groups
def sweep(
    demand: Demand,
    choice: LoopChoice,
    grid: Annotated[
        list[str],
        option("AXIS", "alpha=0:1:101 (first:last:count), window=1:12 or ti+tw=1,2,4. Repeatable."),
    ],
    out: Annotated[
        Path | None,
        option(
            "PATH", "A .csv file, or .nc for netCDF; by default bullwhip-report/sweep.csv.", OUTPUT
        ),
    ] = None,
    arima: Annotated[
        str | None, option("SPEC", "In place of FILE, a model such as ar=0.6,0.2,ma=0.3,d=0.")
    ] = None,
    metrics: Annotated[
        str, option("NAMES", "Others include peak_ratio, phase_margin, settling_time, fill_rate.")
    ] = "stable,bullwhip,nsamp",
    *,
    reading: Reading,
) -> None:
    """Compute a loop's metrics over a grid of parameters. Demand is i.i.d. unless given.

    For example: bullwhip sweep --forecaster holt --grid alpha=0:1:101 --grid lead_time=0,1,2
    """
    from ..analysis.model import lacks_mean_demand
    from ..design.evaluators import OF_THE_LOOP
    from . import grids, inputs, specs

    has_series = demand.file is not None or demand.example is not None
    loop = (specs.parse_loop_for_series if has_series else specs.parse_loop)(choice)
    axes = specs.parse_grid(grid)
    names = [specs.python_name(name) for name in metrics.split(",")]
    grids.check_destination(out, axes, len(names), demand.file)
    data, remarks = inputs.load_series_or_model(demand, reading, arima)
    has_mean = not isinstance(data, bw.ARIMA) or "mean" in (arima or "")
    if not has_mean and lacks_mean_demand(loop, None, axes) and {*names} - {"stable", *OF_THE_LOOP}:
        raise ValueError(
            "Demand has no mean, and the variance that random lead times and yield add grows with "
            "its square; give one, as in --arima mean=100,sigma=10."
        )
    result = bw.sweep(loop, axes, data, names).assign_attrs(demand=remarks[0])
    grids.publish(result, loop, remarks, out, demand.file)
