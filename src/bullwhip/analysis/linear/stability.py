"""Poles, zeros and the verdict on stability."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...algebra.frequency_domain import Polynomials
from ...algebra.norms import Norms
from ...algebra.signal_flow import SignalFlow
from ...arithmetic.symbols import Trace
from ...blocks.demand import ARIMA, shaping_filter
from ...blocks.var import VAR
from ...loops.custom import as_loop
from ...loops.loop import Loop, require_loop, without_derived_forecasts
from ...loops.markets import path_of
from ...model.graph import last_node
from ...model.node import Node, is_separable
from ...parameters.family import Build
from ...recorded.lead_times import for_any_length
from ...recorded.transfer_functions import (
    recorded_period,
    solve,
    solve_for_any_length,
    supply_noise,
    usual_inputs,
)
from ...recording.arguments import Arguments, Array
from ...recording.delays import require_lengths
from ...support import checks
from ...support.caching import cached_property
from ...support.drawing import draw
from ...support.errors import NonlinearError, UnstableError
from ...support.results import Result, figure
from ..model import Compute, Model
from .as_a_whole import Modes, WholeVerdict, from_markets
from .loop_cascade import NUMERIC
from .order_filter import OrderFilter

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MEAN_SQUARE_LIMIT = 1 - 1e-12  # of the noise gain, which can round either way at 1


@dataclass(frozen=True, eq=False, repr=False)
class Stability(Result):
    """The result of `stability`.

    Attributes
    ----------
    stable : bool
        Whether every pole is strictly inside the unit circle, and ``noise_gain`` is below 1.
    poles : ndarray
        The largest first.
    spectral_radius : float
        The largest pole modulus: the share of a disturbance that survives each period.
    loop
        The loop analysed.
    noise_gain : float
        The variance that random lead times and yield add to the orders, per unit of mean squared
        order; in a chain, the largest. The loop is mean-square stable if this is below 1.
    """

    stable: bool
    poles: Array
    spectral_radius: float
    loop: Loop
    noise_gain: float
    _model: Model

    @cached_property
    def zeros(self) -> Array:
        """The finite zeros from demand to the (last echelon's) orders. None is cancelled."""
        if not is_separable(nodes := self.loop.graph):
            system = from_markets(self._model, "demand", ["orders"])
            last = np.eye(len(nodes))[[last_node(nodes).position]]
            return _pad(system.between(np.eye(1), last).zeros(), 0)
        orders = OrderFilter.of(self._model)
        return _pad(orders.zeros, orders.order - orders.delay)

    def _summary(self) -> dict[str, object]:
        names = ["stable", "spectral_radius", "poles"]
        if self.noise_gain > 0:
            names.append("noise_gain")
        return {name: getattr(self, name) for name in names}

    def to_frame(self) -> pd.DataFrame:
        """Return each pole with its modulus and angle."""
        import pandas as pd

        poles = self.poles
        return pd.DataFrame({"pole": poles, "modulus": abs(poles), "angle": np.angle(poles)})

    def plot(self, ax: Axes | None = None, *, label: str | None = None, **style: Any) -> Axes:
        """Draw the pole-zero map, and return its axes.

        Parameters
        ----------
        ax : matplotlib axes, optional
        label : str, optional
            A name for the legend.
        **style
            Matplotlib's keywords for its lines, such as ``color``.
        """
        return draw(self, ax, label, style=style)


def stability(loop: Loop) -> Stability:
    """Find a loop's poles and whether it is stable.

    A forecaster's frozen state, such as a level with ``alpha=0``, gives no pole. A plant's mode
    counts even where demand does not excite it, so a stock that is not fed back is unstable unless
    it decays. The verdict comes from the Schur-Cohn test, not from the rounded poles.
    With random lead times or yield the poles are the mean plant's.

    Parameters
    ----------
    loop : Echelon or Chain

    Returns
    -------
    Stability

    Examples
    --------
    >>> loop = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.ProportionalOrderUpTo(2), lead_time=0)
    >>> bw.stability(loop).poles.real
    array([0.7, 0.5])
    """
    model = Model.without_demand(loop := as_loop(loop))
    poles, found = pole_table(model)[0], _verdicts(model)
    radius = float(abs(poles).max(initial=0))
    return Stability(
        bool(found["stable"].all()), poles, radius, loop, found["gain"].max().item(), model
    )


def gather_modes(
    model: Model, compute: Compute[Any], of_a_node: Build[Any], of_the_whole: Build[Modes] = Modes
) -> dict[str, Array]:
    """Return ``[point, part, ...]`` for the parts that have poles: each node, or else the whole."""
    if is_separable(model.loop.graph):
        return model.gather_nodes(compute, of_a_node)
    return {name: x[:, None] for name, x in model.gather(compute, of_the_whole).items()}


def _verdicts(model: Model) -> dict[str, Array]:
    return gather_modes(model, lambda verdict, at, _: verdict.evaluate(at), _Verdict, WholeVerdict)


def are_stable(model: Model) -> Array:
    """Tell at which points the loop is mean-square stable, and its inputs' ARMA parts stable."""

    def work(part: Model, _: object) -> dict[str, Array]:
        stable = np.all(_verdicts(part)["stable"], axis=1)
        moved = {path for path in part.points if path.startswith(("demand.", "disturbances."))}
        if paths := _processes(part) if moved or part.parameters.custom else []:
            found = part.gather_each(paths, lambda test, at, _: {"": test(at)[0]}, _stationarity)
            stable &= found[""].all(axis=1)
        return {"": stable}

    return model.piecewise(work, NUMERIC if isinstance(model.demand, VAR) else ())[""]


def _processes(model: Model) -> list[str]:
    """Return the paths of the inputs' ARIMA models."""
    paths = [path_of(model.demand, node) for node in model.loop.graph]
    paths += [f"disturbances.{name}" for name in model.disturbances]
    trees = model.parameters.subtrees
    return [p for p in dict.fromkeys(paths) if p in trees and isinstance(trees[p][0], ARIMA)]


def require_linear(loop: Loop, model: Model | None = None) -> None:
    """Raise, naming the function to use, unless a loop has a transfer function.

    Any ``model`` of the loop saves building another.
    """
    require_loop(loop)
    if model is None or model.derived is not loop:
        model = Model(without_derived_forecasts(loop))
    gather_modes(model, lambda *_: {}, _linear, WholeVerdict)


def _linear(trace: Trace, node: Node, _: object) -> bool:
    """Raise unless a node has a signal-flow graph, which is far less work than solving it."""
    SignalFlow(recorded_period(trace, node, usual_inputs(node)))
    return True


def is_linear(loop: Loop, model: Model | None = None) -> bool:
    """Tell whether a loop has a transfer function, if only in the steady state."""
    try:
        require_linear(loop, model)
    except NonlinearError:
        return False
    return True


def pole_table(model: Model, width: int | None = None) -> Array:
    """Return ``[point, pole]``, largest first. NaN fills the places of poles that a point lacks."""
    orders = gather_modes(model, lambda found, at, _: {"": found.orders(at)}, _Poles)
    most = int(np.nanmax(orders[""]))

    def compute(found: _Poles | Modes, at: Arguments, _: object) -> dict[str, Array]:
        poles = _pad(found.roots(at), most)[:, :most]
        return {"": np.where(np.arange(most) < found.orders(at)[:, None], poles, np.nan)}

    table = _pad(gather_modes(model, compute, _Poles)[""].reshape(model.size, -1), 0)
    return _widened(table, int(np.nansum(orders[""], axis=1).max()) if width is None else width)


def _widened(poles: Array, width: int) -> Array:
    missing = np.full((len(poles), max(width - poles.shape[1], 0)), np.nan)
    return np.hstack([poles[:, :width], missing])


def spectral_radii(model: Model) -> Array:
    def radius(factors: Polynomials, at: Arguments, _: object) -> dict[str, Array]:
        return {"": abs(factors.roots(at)).max(axis=1, initial=0)}

    return gather_modes(model, radius, node_factors)[""].max(axis=1)


def unstable(model: Model, wanted: str) -> UnstableError:
    """Return the error for asking an unstable loop for something."""
    found, where = stability(model.derived), ""
    if model.loop.axis == "node" and is_separable(model.loop.graph):
        verdicts = _verdicts(model)["stable"][0]
        where = f" at {checks.show([n.name for n in model.loop.graph if not verdicts[n.position]])}"
    if found.stable:
        cause = "a disturbance excites a mode that demand does not, and that does not die out"
    elif found.noise_gain >= MEAN_SQUARE_LIMIT:
        cause = (
            "it is not mean-square stable, as its random lead time and yield have a noise gain of "
            f"{found.noise_gain:.6g}, not below 1"
        )
    else:
        pole = found.poles[0] if found.poles[0].imag else found.poles[0].real
        cause = f"its pole at {figure(pole)} has modulus {abs(pole):.9g}, not below 1"
    return UnstableError(
        f"loop is unstable{where}, so it has no {wanted}: {cause}. Change its parameters; "
        "bw.stability_region shows which are stable."
    )


def require_stable(model: Model, wanted: str) -> None:
    if not are_stable(model)[0]:
        raise unstable(model, wanted)


def _pad(roots: Array, order: int) -> Array:
    """Add the roots at the origin that delays give, and sort."""
    origin = np.zeros((*roots.shape[:-1], max(order - roots.shape[-1], 0)))
    roots = np.concatenate([roots, origin], axis=-1)
    return np.take_along_axis(roots, np.lexsort((-roots.imag, -abs(roots).round(14))), -1)


@for_any_length
class _Verdict:
    """The compiled Schur-Cohn test of each of a node's factors, and its noise gain."""

    def __init__(self, trace: Trace, node: Node, disturbances: Sequence[str]) -> None:
        noise = supply_noise(node)
        inputs = list(dict.fromkeys([*usual_inputs(node), *disturbances, *noise]))
        solved = solve_for_any_length(trace, node, inputs, ["orders"] if noise else [])
        groups = [[factor] for factor in solved.factors]
        if noise:
            groups.append([solved.denominator, *(solved.numerators["orders"][x] for x in noise)])
        self._norms = Norms(trace, groups, list(noise.values()))

    def evaluate(self, at: Arguments) -> dict[str, Array]:
        stable, rows = self._norms(at)
        if not len(rows):
            return {"stable": stable, "gain": np.zeros(len(stable))}
        gain = np.multiply(*np.split(rows, 2)).sum(axis=0)
        return {"stable": gain < MEAN_SQUARE_LIMIT, "gain": gain}


def _stationarity(trace: Trace, process: ARIMA) -> Norms:
    return Norms(trace, [[factor] for factor in shaping_filter(trace, process)[1]])


class _Poles:
    """A node's poles, and their number with those at the origin."""

    def __init__(self, trace: Trace, node: Node, disturbances: Sequence[str]) -> None:
        solved = solve(trace, node, [*usual_inputs(node), *disturbances], ())
        self.roots, self._order = Polynomials(trace, solved.factors).roots, solved.order

    def orders(self, at: Arguments) -> Array:
        return np.full(at.points, float(self._order))


@for_any_length
def node_factors(trace: Trace, node: Node, disturbances: Sequence[str]) -> Polynomials:
    """Compile the factors that hold a node's poles."""
    solved = solve_for_any_length(trace, node, [*usual_inputs(node), *disturbances], ())
    if node.wip == "own_orders":  # what rounding left of their difference would have large roots
        require_lengths(trace, "two delays that may cancel")
    return Polynomials(trace, solved.factors)
