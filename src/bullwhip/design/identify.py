"""The parameters with which a loop best reproduces recorded orders."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..analysis.runs.float_runner import gather_runs
from ..analysis.runs.runner import Request, Runner
from ..loops.conditions import Limits
from ..loops.custom import as_loop
from ..loops.loop import Loop, with_explicit_plants
from ..model.node import require_blocks, supply
from ..parameters.family import Where
from ..parameters.paths import Parameters, replaced, tied
from ..recording.arguments import Arguments, Array
from ..support import checks
from ..support.drawing import Panels, draw
from ..support.results import Result, numbered, warn
from ..support.series import SeriesLike, Signal, as_series
from .constructors import require_unchanged
from .evaluators import OnSeries, choose_evaluator
from .grid import require_only_keys
from .search_space import usual_ranges

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SAMPLES, STARTS = 256, 8  # points tried, and the best of them that are refined
MOST_COMBINATIONS, LONGEST = 200, 100_000
STEP = 1e-6  # for derivatives
CHI_SQUARED = 3.84  # a fit that is worse by less is as good, at 95%
WHOLE_CHI_SQUARED = 6.63  # the same at 99%, since a whole number has many rivals
NEAR = 2  # times the least sum of squares, before whitening
MOST_LAGS = 26  # of demand, in the test of the errors


@dataclass(frozen=True, eq=False, repr=False)
class Identification(Result):
    """The result of `identify`.

    Attributes
    ----------
    loop
        The loop with its fitted parameters.
    values, stderr : dict
        Each fitted parameter and its standard error, by key. A whole number's error is NaN, and
        ``notes`` names its other values that fit as well.
    fit : float
        The share of the orders' variance that the loop explains, from demand alone.
    orders, fitted
        The recorded orders, and the loop's.
    notes : tuple of str
        What the data cannot tell.
    """

    loop: Loop
    values: dict[str, float]
    stderr: dict[str, float]
    fit: float
    orders: Signal
    fitted: Signal
    notes: tuple[str, ...]

    def _summary(self) -> dict[str, object]:
        rows = {key: f"{x:.4g} (error {self.stderr[key]:.2g})" for key, x in self.values.items()}
        return {**rows, "fit": self.fit, **numbered(self.notes)}

    def plot(
        self, ax: Panels | None = None, *, label: str | None = None, **style: Any
    ) -> list[Axes]:
        """Draw the recorded and the fitted orders, and below them the difference.

        Parameters
        ----------
        ax : sequence of two matplotlib axes, optional
        label : str, optional
            A name for the legend. With one, the result takes one colour, to share the axes.
        **style
            Matplotlib's keywords for its lines, such as ``color``.
        """
        return draw(self, ax, label, style=style)


def identify(
    loop: Loop,
    demand: SeriesLike,
    orders: SeriesLike,
    parameters: Sequence[str | tuple[str, ...]] | None = None,
    *,
    limits: Limits | None = None,
) -> Identification:
    """Fit a loop's parameters to a planner's recorded demand and orders.

    The fit is by least squares from several starts, after an autoregression has whitened the
    errors. The record need not begin at equilibrium: the first forecast and stock are fitted too.
    Of several fits that are as good, the one nearest ``loop`` is returned.

    Parameters
    ----------
    loop : Echelon or Chain
        It gives the structure, and the values of parameters that do not move. A chain's orders are
        its last echelon's.
    demand, orders : array_like or pandas.Series
        In the same units, over the same periods, of which there may be 100,000. Orders may be NaN.
    parameters : sequence of str, optional
        The keys to fit, by default those that `tune` moves. The search starts within their usual
        ranges. A lead time is tried from 0 to 12, or to twice its value.
    limits : Limits, optional
        Those under which the planner worked, such as no returns.

    Returns
    -------
    Identification

    Warns
    -----
    UserWarning
        If the data cannot tell parameters apart, put one at the end of its range, or leave a
        whole number such as the lead time in doubt.

    Examples
    --------
    >>> planner = bw.Echelon(bw.ExponentialSmoothing(0.25), bw.OrderUpTo(), lead_time=2)
    >>> demand = bw.ARIMA(mean=100, sigma=10).sample(60, seed=0)
    >>> found = bw.identify(planner.replace(alpha=0.6), demand, bw.simulate(planner, demand).orders)
    >>> round(found.values["alpha"], 6), round(found.fit, 6)
    (0.25, 1.0)
    """
    loop = as_loop(loop)
    require_blocks(loop.graph, "identify", "fit it with bw.sweep or bw.simulate")
    if loop.axis == "node" or any(map(supply, loop.graph)):
        raise ValueError(
            "loop is a network or has random supply, so demand does not settle its orders; fit "
            "one Echelon at a time, on a fixed plant."
        )
    require_only_keys(parameters)
    if parameters is not None and (isinstance(parameters, str) or not len(parameters)):
        raise TypeError(f"parameters={checks.show(parameters)} is not a list of keys; pass one.")
    loop = with_explicit_plants(loop, parameters or ())
    keys = _keys(loop, parameters)
    moves = [(key.paths, np.array([key.low, key.high], type(key.value))) for key in keys]
    require_unchanged({"": loop}, moves, are_ranges=True)
    asked = as_series("demand", demand, batch=False)
    placed = as_series("orders", orders, batch=False, gaps=True)
    _require_record(asked.values, placed.values, len(keys))
    if asked.index is not None and placed.index is not None and any(asked.index != placed.index):
        raise ValueError("demand and orders have different dates; put them on one index.")

    options = {} if limits is None else {"limits": limits}
    shock = {"stock" + loop.graph[-1].suffix: np.zeros(asked.periods)}
    run = choose_evaluator(loop, demand, shock, options, ["stable"], search=True)
    assert isinstance(run, OnSeries)
    real, whole = ([key for key in keys if key.is_whole == x] for x in (False, True))
    ranges = [range(int(key.low), int(key.high) + 1) for key in whole]
    if (count := math.prod(map(len, ranges))) > MOST_COMBINATIONS:
        raise ValueError(
            f"parameters={[key.name for key in whole]} have {count:,} combinations, past the limit "
            f"of {MOST_COMBINATIONS}; fix one of them."
        )
    problems = [
        _Problem(run, real, dict(zip(whole, values, strict=True)), placed.values)
        for values in itertools.product(*ranges)
    ]
    problem, fits, doubts = _choose_whole(problems) if whole else (*problems[0].solve(), [])
    best, errors, notes = problem.judge(fits)
    notes = doubts + notes

    found = problem.whole | dict(zip(real, best.x.tolist(), strict=False))
    stderr = dict(zip(real, errors.tolist(), strict=True))
    fitted, labels = problem.respond(best.x[None])[0], placed if asked.index is None else asked
    share = float(1 - np.nanmean((placed.values - fitted) ** 2) / np.nanvar(placed.values))
    if share < 0:
        notes.append(
            "The loop fits the orders worse than their mean does; check that they are in the "
            "units of demand, or try another rule."
        )
    warn(notes)
    return Identification(
        replaced(loop, {path: x for key, x in found.items() for path in key.paths}),
        {key.name: found[key] for key in keys},
        {key.name: stderr.get(key, np.nan) for key in keys},
        share,
        labels.like(placed.values.copy(), "orders"),
        labels.like(fitted, "fitted"),
        tuple(notes),
    )


def _choose_whole(problems: Sequence[_Problem]) -> tuple[_Problem, list[_Fit], list[str]]:
    """Return the problem whose whole numbers fit best, its optima, and any doubts about them."""
    rough = {problem: problem.search(2)[0] for problem in problems}
    leader = min(rough, key=lambda problem: rough[problem].cost)
    problem, fits = leader.solve()
    rivals = _rivals(leader, problem, fits, rough)
    challenger = min(rivals, key=lambda rival: rivals[rival].cost)
    if rivals[challenger].cost < fits[0].cost - CHI_SQUARED * problem.noise(fits[0]):
        leader = challenger
        problem, fits = leader.solve(rivals[leader].x)
        rivals = _rivals(leader, problem, fits, rough)

    margin = WHOLE_CHI_SQUARED * problem.noise(fits[0])
    as_good = [problem, *(p for p, fit in rivals.items() if fit.cost < fits[0].cost + margin)]
    notes = []
    for key, value in problem.whole.items():
        if len(values := sorted({p.whole[key] for p in as_good})) > 1:
            notes.append(
                f"The data cannot settle {key.name}: {', '.join(map(str, values[:-1]))} and "
                f"{values[-1]} fit about as well. The other values suppose {value}; set it if you "
                "know it."
            )
        if values[-1] == key.high:
            notes.append(
                f"{key.name} may be over {values[-1]}, the most that was tried; start from a "
                "larger one."
            )
    if problem.leaves_demand_unexplained(fits[0]):
        names = " and ".join(key.name for key in problem.whole)
        notes.append(
            f"The errors still follow demand, so the rule is of another form and {names} may be "
            "wrong; try another forecaster or policy."
        )
    return problem, fits, notes


def _rivals(
    leader: _Problem, solved: _Problem, fits: Sequence[_Fit], rough: dict[_Problem, _Fit]
) -> dict[_Problem, _Fit]:
    """Fit the leader's neighbours, and others that came near it, with the leader's whitener."""
    found = {}
    for problem, fit in rough.items():
        distance = sum(abs(value - leader.whole[key]) for key, value in problem.whole.items())
        if distance == 1 or (distance and fit.cost < NEAR * rough[leader].cost):
            rival = replace(problem, whitener=solved.whitener)
            starts = [fit, *_distinct(fits)[: 2 if distance == 1 else 0]]
            found[problem] = min((rival.refine(each.x) for each in starts), key=_cost)
    return found


def _distinct(fits: Sequence[_Fit]) -> list[_Fit]:
    """Drop each optimum that repeats the one before it."""
    repeats = (np.allclose(a.x[:-2], b.x[:-2], rtol=0.05) for a, b in itertools.pairwise(fits))
    return [fits[0], *(fit for fit, again in zip(fits[1:], repeats, strict=True) if not again)]


def _cost(fit: _Fit) -> float:
    return fit.cost


class _Key(NamedTuple):
    name: str
    paths: tuple[str, ...]
    value: float
    low: float
    high: float
    is_whole: bool


def _keys(loop: Loop, parameters: Sequence[str | tuple[str, ...]] | None) -> list[_Key]:
    own, usual, keys = Parameters({"": loop}), usual_ranges(loop), list[_Key]()
    for key in parameters or [own.name(path) for path in usual]:
        paths = own.find(key, "parameters")
        if any({*paths} & {*other.paths} for other in keys):
            raise ValueError(f"parameters sets {paths[0]} twice; drop {key!r}.")
        value = own.value(paths[0])
        is_whole = type(value) is int
        widest = (0, max(12, 2 * value)) if is_whole else (min(2 * value, 0), max(2 * value, 1))
        low, high = usual[paths[0]][:2] if paths[0] in usual else widest
        ends = min(low, value), max(high, value)
        keys.append(_Key("+".join(map(str, tied(key))), tuple(paths), value, *ends, is_whole))
    if not keys:
        raise ValueError(f"loop={loop} has nothing to fit by default; pass parameters.")
    return keys


def _require_record(demand: Array, orders: Array, count: int) -> None:
    known, least = orders[~np.isnan(orders)], 2 * count + 10
    if len(demand) != len(orders) or len(known) < least or len(demand) > LONGEST:
        raise ValueError(
            f"demand has {len(demand):,} periods and orders {len(known):,} values in "
            f"{len(orders):,}; pass the same {least} to {LONGEST:,} periods of each."
        )
    for name, values in ("demand", demand), ("orders", known):
        if not np.ptp(values):
            raise ValueError(f"{name} is constant at {values[0]:g}; pass a record that varies.")


class _Fit(NamedTuple):
    cost: float  # the sum of squared errors
    x: Array  # the real parameters, then the first forecast's and the first stock's errors


@dataclass(frozen=True, eq=False)
class _Problem:
    """Least squares in the real parameters, at given whole ones."""

    run: OnSeries
    real: Sequence[_Key]
    whole: dict[_Key, int]
    orders: Array
    whitener: tuple[float, ...] = (1.0,)

    def _points(self, x: Array) -> dict[str, Array]:
        columns = {key: np.full(len(x), value) for key, value in self.whole.items()}
        columns |= dict(zip(self.real, x.T, strict=False))
        return {path: column for key, column in columns.items() for path in key.paths}

    def respond(self, x: Array) -> Array:
        """Return the loop's orders as ``[point, period]``."""
        demand, last = self.run.rows[0, 0], f"orders/{len(self.run.loop.graph) - 1}"
        start, stock = (x[:, -2:] * demand.std() + [self.run.starts.item(), 0]).T

        def compute(compiled: Runner, at: Arguments, where: Where) -> dict[str, Array]:
            lanes, shocks = np.arange(at.points), np.zeros((at.points, len(demand)))
            shocks[:, 0] = stock[where]
            rows, sources = self.run.feed(compiled, 0 * lanes)
            rows, sources[1] = np.vstack([rows, shocks]), len(rows) + lanes  # after the demand
            history = np.empty((at.points, len(compiled.recorded), len(demand)))
            tally = compiled.start(at.points, (0, len(demand)))
            compiled.run(at.extended(start[where]), rows, sources, tally, history)
            return {"": history[:, compiled.recorded.index(last)]}

        model = self.run.model.at(self._points(x), len(x))
        return gather_runs(model, compute, Request((), "history"))[""]

    def errors(self, x: Array) -> Array:
        from scipy.signal import lfilter

        known = ~np.isnan(self.orders)
        with np.errstate(all="ignore"):
            raw = np.where(known, self.respond(x) - self.orders, 0) / np.nanstd(self.orders)
            white = lfilter(self.whitener, 1, raw)[:, known][:, len(self.whitener) - 1 :]
        return np.nan_to_num(white, nan=1e6).clip(-1e6, 1e6)

    def slopes(self, x: Array) -> Array:
        steps = STEP * np.maximum(abs(x), 0.1)
        above, below = np.split(self.errors(x + np.r_[np.diag(steps), -np.diag(steps)]), 2)
        return (above - below).T / (2 * steps)

    @property
    def _ends(self) -> Array:
        return np.array([*((k.low, k.high) for k in self.real), *[(-np.inf, np.inf)] * 2]).T

    def refine(self, x: Array) -> _Fit:
        """Descend within the usual ranges, and past them if the fit then gains significantly."""
        from scipy.optimize import least_squares

        def descend(x: Array, ends: Array) -> _Fit:
            found = least_squares(
                lambda x: self.errors(x[None])[0], x, self.slopes, ends, x_scale="jac", max_nfev=40
            )
            return _Fit(2 * found.cost, found.x)

        low, high = self._ends
        fit = descend(x.clip(low, high), self._ends)
        if self._at_ends(fit.x):
            # At an end, as at a gain of 1, the initial errors can offset each other at any size.
            start = x if any((x < low) | (x > high)) else np.r_[fit.x[:-2], x[-2:]]
            free = descend(start, np.array([low - (high - low), high + (high - low)]))
            allowed = all(
                self.run.takes(k.paths[0], v) for k, v in zip(self.real, free.x, strict=False)
            )
            if allowed and fit.cost - free.cost > CHI_SQUARED * self.noise(free):
                return free
        return fit

    def _at_ends(self, x: Array) -> list[str]:
        return [
            key.name
            for key, value in zip(self.real, x, strict=False)
            for end in (key.low, key.high, 2 * key.high - key.low)
            if abs(value - end) < 1e-4 * (key.high - key.low)
        ]

    def noise(self, fit: _Fit) -> float:
        """Return the variance of a whitened error."""
        used = np.isfinite(self.orders).sum() - 2 * (len(self.whitener) - 1) - len(fit.x)
        # The whitener is itself an estimate, which flatters the fit and adds to its error.
        return max(fit.cost / used, 1e-20) * (1 + 2 * (len(self.whitener) - 1) / used)

    def search(self, starts: int) -> list[_Fit]:
        """Return local optima, the best first."""
        low, high = self._ends[:, :-2]
        # The points crowd towards small gains and short time constants.
        shares = np.random.default_rng(0).random((SAMPLES, len(low))) ** np.where(high > 10, 5, 2)
        x = np.r_[[[key.value for key in self.real]], low + shares * (high - low)]
        x = np.c_[x, np.zeros((len(x), 2))]
        parts = np.array_split(x, min(len(x), 1 + len(x) * len(self.orders) // 10**6))
        costs = np.concatenate([(self.errors(part) ** 2).sum(axis=1) for part in parts])
        chosen = [0]
        for i in costs.argsort()[: SAMPLES // 2]:
            apart = 3 * abs(x[chosen] - x[i]) > 1.4 * abs(x[chosen] + x[i])
            if len(chosen) < starts and apart.any(axis=1).all():
                chosen.append(i)
        fits = [self.refine(x[i]) for i in chosen if costs[i] < 1e12]
        return sorted(fits, key=_cost) or [_Fit(np.inf, x[0])]

    def solve(self, *starts: Array) -> tuple[_Problem, list[_Fit]]:
        """Return the problem with its errors whitened, and its local optima, the best first."""
        best, *others = sorted([*self.search(STARTS), *map(self.refine, starts)], key=_cost)
        if not np.isfinite(best.cost):
            raise ValueError(
                "loop is unstable wherever the search looked; change its fixed values."
            )
        problem = self
        for _ in range(2):
            problem = problem.whitened(best.x)
            best = problem.refine(best.x)
        return problem, sorted([best, *(problem.refine(other.x) for other in others)], key=_cost)

    def leaves_demand_unexplained(self, fit: _Fit) -> bool:
        """Test, at 5%, whether recent demand predicts the errors beyond their own past."""
        from scipy.special import fdtrc

        known, demand = ~np.isnan(self.orders), self.run.rows[0, 0]
        errors = np.zeros(len(known))
        errors[known] = replace(self, whitener=(1.0,)).errors(fit.x[None])[0]
        lags = min(known.sum() // 5, MOST_LAGS)
        own, asked = (sliding_window_view(x, lags + 1)[known[lags:]] for x in (errors, demand))
        past = np.c_[np.ones(len(own)), own[:, -1 - lags // 3 : -1]]
        both = np.c_[past, asked - demand.mean()]
        if (freedom := len(both) - both.shape[1]) < 1 or own.std() < 1e-4:
            return False
        before, after = (
            np.sum((own[:, -1] - x @ np.linalg.lstsq(x, own[:, -1])[0]) ** 2) for x in (past, both)
        )
        statistic = (before - after) / (lags + 1) * freedom / max(after, 1e-300)
        return bool(fdtrc(lags + 1, freedom, statistic) < 0.05)

    def whitened(self, x: Array) -> _Problem:
        """Filter the errors by the autoregression of least AIC."""
        errors = replace(self, whitener=(1.0,)).errors(x[None])[0]
        most = min(12, 1 + len(errors) // 50)  # a longer one makes the errors too small
        lags = sliding_window_view(errors, most + 1)[:, ::-1]
        best = np.inf, self.whitener
        for p in range(most + 1) if errors.std() > 1e-6 else ():
            whitener = np.r_[1, -np.linalg.lstsq(lags[:, 1 : p + 1], lags[:, 0])[0]]
            score = len(lags) * np.log(np.mean((lags[:, : p + 1] @ whitener) ** 2)) + 2 * p
            best = min(best, (score, tuple(whitener)))
        return replace(self, whitener=best[1])

    def judge(self, fits: Sequence[_Fit]) -> tuple[_Fit, Array, list[str]]:
        """Choose among local optima. Return its standard errors too, and what to beware of."""
        count, names = len(self.real), np.array([key.name for key in self.real])
        least = min(fits, key=_cost)
        good = [fit for fit in fits if fit.cost - least.cost < CHI_SQUARED * self.noise(least)]
        own = np.array([key.value for key in self.real])
        best = min(good, key=lambda f: np.sum(abs(f.x[:count] - own) / (abs(own) + 0.1)))
        slopes = self.slopes(best.x)
        sizes = np.linalg.norm(slopes, axis=0)
        _, singular, directions = np.linalg.svd(slopes / np.maximum(sizes, 1e-6), False)
        inflation = ((directions / np.maximum(singular, 1e-9)[:, None]) ** 2).sum(axis=0)[:count]
        errors = np.sqrt(self.noise(best) * inflation) / np.maximum(sizes[:count], 1e-300)
        errors[inflation > 1e10] = np.inf
        spans = np.array([key.high - key.low for key in self.real])
        notes = []
        if (vague := (errors > spans / 2) | (inflation > 200)).any():
            notes.append(
                f"The data cannot tell apart the values of {' and '.join(names[vague])}; fit fewer "
                "parameters, or pass a longer record with livelier demand."
            )
        elif far := [f for f in good if any(abs(f.x - best.x)[:count] > 2 * errors + 1e-3 * spans)]:
            other = ", ".join(f"{n}={x:.3g}" for n, x in zip(names, far[0].x, strict=False))
            notes.append(
                f"The data cannot tell this fit apart from {other}, which the standard errors do "
                "not allow for; fix a parameter that you know."
            )
        if ends := self._at_ends(best.x):
            notes.append(
                f"The fit is at the end of the range of {' and '.join(ends)}, where a standard "
                "error means little; try another forecaster, policy or lead time."
            )
        return best, errors, notes
