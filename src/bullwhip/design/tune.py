"""The best parameters for a loop, against a demand model, a series or a table of series."""

from __future__ import annotations

import dataclasses
import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.labels import by_node
from ..analysis.linear.margins import MARGINS
from ..analysis.linear.stability import is_linear
from ..analysis.model import Model
from ..analysis.schedules import require_one_series
from ..analysis.steady_state.sampled_service import is_affected
from ..blocks.demand import ARIMA
from ..loops.conditions import Costs, is_charged
from ..loops.custom import as_loop
from ..loops.loop import Loop, with_explicit_plants
from ..loops.markets import Demand, is_integrated
from ..model.node import require_blocks, supply
from ..model.walk import customers_first
from ..parameters.paths import Parameters
from ..recording.arguments import Array
from ..support import checks
from ..support.parallel import Executor, run_chunks
from ..support.series import as_series
from .evaluators import AMPLITUDES, Evaluator, OnSeries, choose_evaluator, is_model, require_offered
from .grid import keys_of
from .objectives import OVER_CAP, Bound, Objective, bounds_of, flow_costs, require_use_of_costs
from .optimal import Benchmark
from .problem import Problem
from .search import best_in
from .search_space import Dimension, Optimum, Space, spaces
from .setting_keys import is_switch, named_settings, stock_keys
from .tune_results import Tuning, TuningTable
from .worst_over import MOST_ROUNDS, Cases

BATCH = 32  # series searched in step


def tune(
    loop: Loop,
    demand: Demand | ArrayLike | Mapping[Hashable, ArrayLike] | None = None,
    objective: str | Mapping[str, float] | Costs | Callable[..., ArrayLike] | None = None,
    region: str | None = None,
    *,
    parameters: Sequence[str] | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    at_most: Mapping[str, ArrayLike] | None = None,
    holdout: int = 0,
    by_echelon: bool = False,
    executor: Executor | None = None,
    progress: bool | None = None,
    disturbances: Mapping[str, ARIMA | ArrayLike] | None = None,
    at_least: Mapping[str, ArrayLike] | None = None,
    worst_over: Mapping[Any, ArrayLike] | None = None,
    at: str = "order",
    input: str = "demand",
    omega: ArrayLike | None = None,
    **options: Any,
) -> Tuning | TuningTable:
    """Search for the stable loop that minimises an objective. The search is repeatable.

    It is global in a few parameters. With many, or where a point is costly, it descends along
    gradients from the best of a sample.

    Parameters
    ----------
    loop : Echelon or Chain
        It gives the structure, and the values of parameters that do not move.
    demand : ARIMA, series or table, optional
        Metrics are exact for a model (by Monte Carlo for an adaptive loop), and simulated for a
        series. A table is a DataFrame, a 2-D array, or a dict or list of series of any lengths;
        each is tuned apart. For a network, a table holds its markets, as in `simulate`.
    objective : str, dict, Costs or function, optional
        The default is "sum" for a model and "sum_rms" for a series, whose level may leave a slow
        loop's stock far from its target.
        "orders", "net_stock" and "sum" are standard deviations, and "forecast_error" is the root
        mean squared one-step error. "stock_rms" is the root mean square of net stock about its
        target, so it counts an offset too, and "sum_rms" adds "orders" to it.
        Any other metric of `sweep` counts as it is, such as
        "peak_ratio" or "itae"; margins, "availability" and "fill_rate" are maximised. A dict weighs
        several, as in ``{"orders": 2, "net_stock": 1}``.
        A `Costs` ("cost" for the default) gives the expected cost at the best
        safety stock and regular capacity for normal variation, less the fixed ``regular * mean``.
        If it charges for each order and stock is not normal, as with lots, the safety stock is
        tuned too, unless it is given, and the cost is that at the best one.
        With the option ``costs`` or ``safety_stock``, "cost" is the cost at those.
        A function gets an object with the metrics of `sweep` and a dict ``parameters``, for many
        loops at once if it can take arrays. A chain's echelons add up, but for what is maximised,
        where the least counts.
    region : {"conventional", "bullwhip_avoidance", "stable"}, optional
        The blocks' usual ``ranges`` (the default); the damped trend's bullwhip-avoidance region;
        or any stable values up to 1000 in size.
    parameters : sequence of str, optional
        The keys that move. The default is those in ``bounds`` if there is no ``region``, else
        those that have a range. "safety_stock" moves each node's own, "safety_stock.shop" one
        node's, and a limit such as "capacity" may move too. The default objective is then "cost".
        A cost for each order gives a review period, a batch or a gap its range.
    bounds : dict, optional
        ``(low, high)`` by key. They narrow a ``region``, or stand in place of one.
    at_most : dict, optional
        Caps on metrics of `sweep`, as in ``{"bullwhip": 1}``. That on an amplitude ratio may be an
        array over ``omega``.
    holdout : int
        The last periods of a series, which are left out of the search and scored afterwards.
    by_echelon : bool
        Let each echelon or node in turn, from the customers up, minimise only its own objective.
    executor : optional
        A ``concurrent.futures`` executor or a Dask client. A table's series spread over it.
    progress : bool, optional
        Whether to show a progress bar. By default, only if the work is long.
    disturbances : dict, optional
        As in `sweep`.
    at_least : dict, optional
        Floors on metrics, as in ``{"phase_margin": 45}``.
    worst_over : dict, optional
        Other keys, each with a range ``(low, high)`` or a list of three or more values, as in
        ``{"plant.lead_time": (2, 4)}``. The loop must be stable and within its caps and floors at
        every combination, and its worst objective counts.
    at, input : str
        For the margins, and for the peaks and step metrics, as in `sweep`.
    omega : array, optional
        The frequencies at which the amplitude ratios are bounded.
    **options
        For the simulation or Monte Carlo, as in `sweep`. A table may have a ``start`` for each
        series.

    Returns
    -------
    Tuning or TuningTable

    Examples
    --------
    >>> loop = bw.Echelon(bw.Constant(), bw.ProportionalOrderUpTo(1), lead_time=2)
    >>> best = bw.tune(loop, bw.ARIMA(), lambda v: v.orders + v.net_stock)
    >>> round(best.loop.policy.ti, 4)
    1.618
    """
    loop = as_loop(loop)
    holdout = checks.whole("holdout", holdout, 0)
    moving = keys_of(parameters, bounds, region if isinstance(region, Mapping) else None)
    template = with_explicit_plants(loop, moving)
    loop = with_explicit_plants(template, keys_of(worst_over))
    of_loop = Parameters({"": loop})
    named = named_settings(moving, loop, options.get("limits"))
    prices_lots = _charges_orders(objective) and bool(
        named
        or options.get("limits")
        or _is_skewed(loop, demand, disturbances)
        or not is_linear(loop)
    )
    moves_stocks = prices_lots and "safety_stock" not in (*named, *options)
    moves_setting = bool(named) or prices_lots or _charges_orders(options.get("costs"))
    if moves_setting or (flow_costs(objective) and options.get("costs") is not None):
        objective, options = _at_real_costs(objective, options)
    elif flow_costs(objective):
        options = options | {"costs": flow_costs(objective)}
    elif objective is None:
        objective = "sum" if is_model(demand) else "sum_rms"
    if alone := checks.flag("by_echelon", by_echelon):
        require_blocks(loop.graph, "by_echelon=True", "tune some parameters at a time")
    turns = [[node.position] for node in customers_first(loop.graph)] if alone else [None]
    spaces_at = partial(spaces, template, region, parameters, bounds, moves_stocks=moves_stocks)
    regions = [(turn, partial(spaces_at, turn)) for turn in turns]
    search = _Search(
        Objective.of(objective, options, loop),
        [] if moves_setting else [(turn, region_of()) for turn, region_of in regions],
        [*bounds_of("at_most", at_most, omega), *bounds_of("at_least", at_least, omega)],
        worst_over,
        holdout,
        regions if moves_setting else (),
    )
    wanted = [*search.objective.metrics, *(bound.metric for bound in search.bounds)]
    asked = [*wanted, *filter(callable, [objective])]
    if not moves_setting:
        _require_effect(search, wanted)
    if omega is not None and not {*wanted} & {*AMPLITUDES}:
        raise ValueError(
            f"omega={checks.show(omega)} would have no effect; bound an amplitude ratio, as in "
            "at_most={'amplitude_ratio': 1.5}, or leave omega out."
        )
    require_use_of_costs(options, asked)
    if search.objective.takes_stock_as_normal and _is_skewed(loop, demand, disturbances):
        raise ValueError(
            f"objective={objective!r} takes stock as normal, which it is not under random lead "
            "times or yield, or a noise; pass objective='cost' with the options costs and "
            "safety_stock."
        )
    solve = partial(run_chunks, search, executor=executor, label="Tuning", progress=progress)

    def choose(given: Any, **own: float) -> Any:
        keys = [*moving, *keys_of(worst_over)]
        return choose_evaluator(
            loop,
            given,
            disturbances,
            options | own,
            asked,
            keys,
            omega=omega,
            input=input,
            at=at,
            search=True,
            holdout=holdout,
        )

    if is_model(demand) and holdout:
        raise ValueError(
            f"holdout={holdout} needs a series; pass one as demand, or leave holdout out."
        )
    if is_model(demand) or loop.axis == "node" or (table := _table(demand)) is None:
        one = choose(demand) if is_model(demand) else _on_series("demand", choose, demand, holdout)
        ((outcome,),) = solve([one])
        if isinstance(outcome, ValueError):
            raise outcome
        return outcome

    require_one_series(loop.graph)
    outcomes: dict[Hashable, Any] = dict.fromkeys(table)
    groups: dict[int, list[tuple[Hashable, OnSeries]]] = defaultdict(list)
    starts = _starts_by_series(options.get("start"), table)
    for name, series in table.items():
        try:
            own = partial(choose, start=starts[name])
            evaluator = _on_series(f"demand[{name!r}]", own, _trimmed(name, series), holdout)
            groups[evaluator.rows.size].append((name, evaluator))
        except ValueError as error:
            outcomes[name] = error
    has_ranges = any(Cases.of(group[0][1], worst_over).ranges for group in groups.values())
    # Each series may need a search space, a descent or worst cases of its own.
    size = 1 if moves_setting or of_loop.rebuilt or has_ranges else BATCH
    batches = [g[i : i + size] for g in groups.values() for i in range(0, len(g), size)]
    evaluators = [OnSeries.joined([evaluator for _, evaluator in batch]) for batch in batches]
    for batch, tunings in zip(batches, solve(evaluators), strict=True):
        outcomes.update(zip((name for name, _ in batch), tunings, strict=True))
    return _tabulate(outcomes)


def _at_real_costs(objective: Any, options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Price the stock that a loop holds, where a search moves its safety stock or its limits."""
    if isinstance(objective, Costs):
        if options.get("costs") not in (None, objective):
            raise ValueError(
                f"objective={objective} is not costs={options['costs']}; pass one of them."
            )
        return "cost", options | {"costs": objective}
    objective = "cost" if objective is None else objective
    return objective, {"safety_stock": 0} | options


def _charges_orders(costs: object) -> bool:
    return isinstance(costs, Costs) and is_charged(costs, "order")


def _is_skewed(loop: Loop, demand: Any, disturbances: Any) -> bool:
    if is_model(demand):
        return bool(is_affected(Model(loop, demand, disturbances)).any())
    return any(map(supply, loop.graph))


def _require_effect(search: _Search, wanted: Sequence[str]) -> None:
    """Refuse to tune only a part of an echelon on which nothing that is wanted depends."""
    space = search.turns[-1][1][-1]
    paths = [path for dimension in space.dimensions for path in dimension.paths]
    forecasts = [path.startswith("forecaster.") for path in paths]
    idle = {"forecast_error"} if not any(forecasts) else {*MARGINS} if all(forecasts) else set()
    if not space.loop.shape and {*wanted} <= idle:
        raise ValueError(
            f"objective={wanted[0]!r} does not depend on {', '.join(paths)}, so all loops tie; "
            "tune another block's parameters, or choose another objective."
        )


def _tabulate(outcomes: Mapping[Hashable, Any]) -> TuningTable:
    failures = {name: str(o) for name, o in outcomes.items() if isinstance(o, ValueError)}
    if len(failures) == len(outcomes):
        raise next(iter(outcomes.values()))
    if failures:
        first = next(iter(failures.values()))
        warnings.warn(
            f"{len(failures)} series could not be tuned; see .failures. {first}", stacklevel=3
        )
    return TuningTable(
        {name: None if name in failures else o for name, o in outcomes.items()}, failures
    )


def _table(demand: Any) -> dict[Hashable, ArrayLike] | None:
    """Return a table's series by name, or None for a single series."""
    if hasattr(demand, "columns") or isinstance(demand, Mapping):
        table = dict(demand.items())
        if not table or len(table) != len(demand.keys()):
            raise ValueError(
                f"demand has the series {checks.show(list(demand.keys()))}; pass one or more, "
                "named apart."
            )
        return table
    listed = isinstance(demand, list | tuple) or np.ndim(demand) == 2
    return dict(enumerate(demand)) if listed and len(demand) and np.ndim(demand[0]) else None


def _starts_by_series(start: Any, table: Mapping[Hashable, ArrayLike]) -> Mapping[Hashable, Any]:
    """Return each series' ``start``: one for all, or each one's by name or in order."""
    if not hasattr(start, "keys") and not np.ndim(start):
        return dict.fromkeys(table, start)
    starts = (
        dict(start.items()) if hasattr(start, "keys") else dict(zip(table, start, strict=False))
    )
    if starts.keys() != table.keys() or len(start) != len(table):
        raise ValueError(
            f"start={checks.show(start)} does not fit the {len(table)} series; pass one number, or "
            "one for each series."
        )
    return starts


def _trimmed(name: Hashable, series: Any) -> Any:
    """Drop the NaN with which a table pads a series that starts late or ends early."""
    (known,) = np.isfinite(
        as_series(f"demand[{name!r}]", series, batch=False, gaps=True, skips=True).values
    ).nonzero()
    return getattr(series, "iloc", series)[known[0] : known[-1] + 1] if len(known) else series


def _on_series(name: str, choose: Callable[..., Any], demand: object, holdout: int) -> OnSeries:
    """Return the evaluator that scores a series up to its held-out tail."""
    evaluator: OnSeries = choose(
        demand if name == "demand" else as_series(name, demand, batch=False).values
    )
    values = evaluator.rows[:, 0].T
    first, last = evaluator.window[0], len(values) - holdout
    risk = max(node.lead_time for node in evaluator.loop.graph) + 1
    if last - first < (least := 2 * risk + 2) or holdout == 1:
        raise ValueError(
            f"{name} has {len(values)} periods, which with holdout={holdout} is too short for "
            f"lead_time={risk - 1}; tune on at least {least}, and hold out none or at least 2."
        )
    if not np.ptp(values[first:last], axis=0).any():
        raise ValueError(
            f"{name} is constant at {values[first, 0]:g}, so all loops tie; pass a series that "
            "varies."
        )
    return dataclasses.replace(evaluator, window=(first, last))


@dataclass(frozen=True, eq=False)
class _Search:
    """What to do with an evaluator: search each turn's spaces, then score what was found."""

    objective: Objective
    turns: Sequence[tuple[list[int] | None, list[Space]]]  # echelons' positions, or None for all
    bounds: Sequence[Bound]
    worst_over: Mapping[Any, ArrayLike] | None
    holdout: int
    # Turns whose ranges follow the demand, and so wait for an evaluator.
    later_turns: Sequence[tuple[list[int] | None, Callable[[Evaluator], list[Space]]]] = ()

    def __call__(self, evaluator: Evaluator) -> list[Tuning | ValueError]:
        if self.later_turns:
            turns = [(turn, region_of(evaluator)) for turn, region_of in self.later_turns]
            return dataclasses.replace(self, turns=turns, later_turns=())(evaluator)
        require_offered(evaluator, self.objective.metrics, "objective")
        for bound in self.bounds:
            argument = f"{'at_least' if bound.is_floor else 'at_most'} key"
            require_offered(evaluator, [bound.metric], argument)
            checks.choice(argument, bound.metric, [x for x in evaluator.metrics if x != "stable"])
        cases = Cases.of(evaluator, self.worst_over)
        tuned = {path for dimension in self._dimensions for path in dimension.paths}
        for axis in (axis for axis in cases.axes if tuned & {*axis.paths}):
            raise ValueError(
                f"worst_over has {axis.key!r}, which is also tuned; drop it there, or name the "
                "others in parameters."
            )
        problem = Problem(evaluator, self.objective, self.bounds, evaluator.count)
        found = [Optimum(0.0, {}, [])] * evaluator.count
        for positions, region in self.turns:
            if region[0].dimensions:
                own = dataclasses.replace(self.objective, positions=positions or ...)
                turn = dataclasses.replace(problem, objective=own, fixed=_columns(found))
                best, cases = _best_at_worst(turn, region, cases)
                found = [
                    Optimum(
                        max(old.score, new.score), old.values | new.values, old.edges + new.edges
                    )
                    for old, new in zip(found, best, strict=True)
                ]
        if len(self.turns) > 1:  # the sum over the echelons has a worst case of its own
            cases = cases.with_worse(problem, _columns(found)) or cases
        return self._report(dataclasses.replace(problem, scenarios=cases.by_path), found, cases)

    @property
    def _dimensions(self) -> list[Dimension]:
        return [d for _, region in self.turns for d in region[-1].dimensions]

    def _report(
        self, problem: Problem, found: list[Optimum], cases: Cases
    ) -> list[Tuning | ValueError]:
        evaluator: Any = problem.evaluator
        which, points, ratios = np.arange(evaluator.count), _columns(found), ("bullwhip", "nsamp")
        linear, sign = "spectral_radius" in evaluator.metrics, self.objective.sign
        best = problem.assess(which, points, [*ratios, *(["spectral_radius"] if linear else [])])
        scores = {"value": sign * best.value} | {name: best.measured[name] for name in ratios}
        if self.holdout:
            window = evaluator.window[1], evaluator.rows.shape[-1]
            tail = dataclasses.replace(evaluator, window=window)
            later = dataclasses.replace(problem, evaluator=tail).assess(which, points, ratios)
            scores["holdout_value"] = sign * later.value
            scores |= {f"holdout_{name}": later.measured[name] for name in ratios}
        template = self.turns[0][1][0].loop
        benchmark = Benchmark.of(problem)
        tunings: list[Tuning | ValueError] = []
        for i, optimum in enumerate(found):
            excess = [over[i] for over in best.excess]
            if optimum.score >= OVER_CAP or not best.measured["stable"][i] or max([0, *excess]) > 0:
                tunings.append(_nothing_fits(evaluator, optimum, self.bounds, bool(cases.axes)))
                continue
            tight = [b.name for b, over in zip(self.bounds, excess, strict=True) if over > -1e-3]
            if edge := cases.nearly_unstable(evaluator, i, points, self._dimensions):
                where = " and ".join(f"{key}={value:g}" for key, value in edge.items())
                tight += ["stability", f"nearly unstable at {where}"]
            elif linear and best.measured["spectral_radius"][i] > 1 - 1e-4:
                tight.append("stability")
            loop = optimum.loop(template)
            own = {
                n: v[i].item() if v.ndim == 1 else by_node(loop, v[i]) for n, v in scores.items()
            }
            reached = zip(self.bounds, best.reached, strict=True)
            worst = best.by_scenario[:, i].argmax()
            tunings.append(
                Tuning(
                    loop,
                    boundary=(*optimum.edges, *tight),
                    **own,
                    bounded={
                        bound.metric: values[i] if values.ndim > 1 else values[i].item()
                        for bound, values in reached
                    },
                    worst_case=cases.case(int(worst)),
                    parameters=self._tuned(optimum, loop),
                    _benchmark=benchmark,
                )
            )
        return tunings

    def _tuned(self, optimum: Optimum, loop: Loop) -> dict[str, Any]:
        """Return the keys that moved. Several nodes' safety stocks come as one option."""
        tuned: dict[str, Any] = {}
        for d in self._dimensions:
            kind = bool if is_switch(d.paths[0]) else int if d.integer else float
            tuned[d.key] = kind(optimum.values[d.paths[0]])
        each = stock_keys(loop)
        if loop.shape and tuned.keys() >= {*each}:
            tuned["safety_stock"] = by_node(loop, np.array([tuned.pop(key) for key in each]))
        return tuned


def _best_at_worst(
    problem: Problem, region: Sequence[Space], cases: Cases
) -> tuple[list[Optimum], Cases]:
    """Search until no case is worse than those searched against. Return the cases too."""
    for _ in range(MOST_ROUNDS):
        best = best_in(dataclasses.replace(problem, scenarios=cases.by_path), region)
        if best[0].score >= OVER_CAP or not (more := cases.with_worse(problem, _columns(best))):
            break
        cases = more
    return best, cases


def _columns(found: Sequence[Optimum]) -> dict[str, Array]:
    return {path: np.array([optimum.values[path] for optimum in found]) for path in found[0].values}


def _nothing_fits(
    evaluator: Evaluator, optimum: Optimum, bounds: Sequence[Bound], robust: bool
) -> ValueError:
    try:  # a block that gives NaN is the likelier cause
        dataclasses.replace(evaluator, search=False)({}, 1, ["stable"])
    except ValueError as error:
        return error
    if bounds and optimum.score < np.inf:
        given = {
            argument: {b.metric: b.value for b in bounds if b.is_floor == (argument == "at_least")}
            for argument in ("at_most", "at_least")
        }
        shown = " with ".join(
            f"{name}={checks.show(values)}" for name, values in given.items() if values
        )
        remedy = "Lower the floor" if given["at_least"] else "Raise the cap"
        return ValueError(
            f"{shown} leaves the region empty: no loop found meets it. {remedy}, or widen the "
            "region."
        )
    remedy = ""
    if is_integrated(evaluator.model.demand):
        remedy = "use objective='net_stock', since d=1 makes the orders' variance infinite, or "
    where = " at every point of worst_over" if robust else ""
    limits = " Limits must also pass the mean flow of orders." if evaluator.limits else ""
    slow = " A loop that is too slow to settle needs a warmup." * (evaluator.name == "monte_carlo")
    return ValueError(
        f"region is empty: it holds no stable loop with a finite objective{where}. To mend that, "
        f"{remedy}widen region or bounds, or change the "
        f"parameters that do not move.{limits}{slow}"
    )
