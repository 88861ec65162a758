"""The description of a loop that every analysis works from."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from operator import attrgetter
from typing import TYPE_CHECKING, ClassVar, Self, TypeVar

import numpy as np

from ..algebra.frequency_domain import Interconnection
from ..algebra.linear_system import LinearSystem, Systems, systems_of
from ..algebra.matrix_responses import MatrixResponses
from ..algebra.statespace import without_hidden_roots
from ..algebra.transfer import TooDenseError, Transfer, transfer
from ..arithmetic.symbols import Trace, Value, ancestry
from ..blocks.block import Block, Name, require
from ..blocks.demand import ARIMA
from ..blocks.forecasters import Constant
from ..blocks.inventory import Inventory, LeadTime
from ..blocks.methods import State
from ..model.graph import system_labels
from ..model.links import OrderDelays
from ..model.node import DISTURBANCES, SIGNALS, Entry, Node, Route, awaits_model, require_blocks
from ..model.stage import Stage
from ..model.state import RunState
from ..model.whole import ALL_SIGNALS
from ..parameters.custom_code import Part
from ..parameters.paths import Parameters, replaced, tied
from ..recorded.lead_times import ready_to_run
from ..recorded.linear_period import linear_period
from ..recorded.nodes import custom_parts, time_invariant
from ..recorded.transfer_functions import (
    Factored,
    entries,
    factored,
    interconnection,
    markets_of,
    stages,
    transfer_function,
)
from ..recording.arguments import Array
from ..recording.equations import Equations
from ..support import checks
from ..support.drawing import draw
from ..support.results import warn_the_caller
from .markets import Demand, checked_demand, checked_disturbances
from .named_systems import named_system
from .optimal_forecasts import optimal_forecasters

if TYPE_CHECKING:
    import control
    from matplotlib.axes import Axes

L = TypeVar("L", bound="Loop")
Responses = tuple[Interconnection | MatrixResponses, Array]  # with the numbers [node, signal]

# Past these, a loop that is solved as a whole is left in matrices.
MOST_STATES, MOST_ORDER = 128, 1000  # the latter counts states times markets times nodes
MOST_OPERATIONS, MOST_TERMS, MOST_MINORS = 3000, 600, 400


class Loop(Block):
    """A graph of nodes, each a forecaster, a policy and a plant, with named inputs and outputs.

    It is the base of `Network`, of `Chain`, which is one path, and of `Echelon`, which is one node.
    A `CustomLoop` has the same nodes and signals, and one step in place of their blocks.
    Analyses know a loop only by ``graph``, ``shape`` and the names of its signals.

    Attributes
    ----------
    axis : str
        The name of the results' axis: "node" where nodes, and so markets, go by name.
    """

    axis: ClassVar[str] = "echelon"
    _cached: ClassVar[tuple[str, ...]] = ("graph", "routes")

    def __getstate__(self) -> dict[str, object]:
        return {name: x for name, x in vars(self).items() if name not in self._cached}

    @property
    def graph(self) -> Sequence[Node]:
        """The nodes with their links, in the order of the results."""
        raise NotImplementedError

    @property
    def routes(self) -> Sequence[Route]:
        """The links that have parameters."""
        return ()

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a metric that every node has: ``()`` for an echelon."""
        raise NotImplementedError

    @property
    def demands(self) -> list[str]:
        """The names of the markets' inputs, which are the inputs of ``system``."""
        return ["demand"]

    @property
    def inputs(self) -> list[str]:
        """The names of the inputs: end demand, then each node's four disturbances."""
        return [*self.demands, *(name + n.suffix for name in DISTURBANCES for n in self.graph)]

    @property
    def outputs(self) -> list[str]:
        """The names of the outputs, which are those of ``system``."""
        return [name + node.suffix for name in self._reported for node in self.graph]

    @property
    def _reported(self) -> Sequence[str]:
        return SIGNALS

    @property
    def states(self) -> Sequence[str]:
        return self._states_of(self.graph)

    def _states_of(self, nodes: Sequence[Node]) -> list[str]:
        own = [self._state_prefix(node) + name for node in nodes for name in node.states]
        return own + [name for memory in OrderDelays(nodes).memories for name in memory.names]

    def _state_prefix(self, node: Node) -> str:
        return ""

    def initial(self, level: Value) -> State:
        stages = [Stage(node, attrgetter("function")) for node in self.graph]
        for stage in stages:
            stage.start(level, level, attrgetter("function"))
        memories = [memory for stage in stages for memory in stage.memories]
        return RunState([*memories, *OrderDelays(self.graph).memories]).save()

    def transfer(self, output: str = "orders", input: str = "demand") -> control.TransferFunction:
        """Return the minimal transfer function from one input to one output, with ``dt=1``.

        Parameters
        ----------
        output : {"orders", "net_stock", "wip", "forecast"}
            That of the last node of the highest tier, or another's as in ``"orders[0]"``.
        input : {"demand", "stock", "record", "order", "target"}
            It enters all markets or nodes alike, or one as in ``"demand[north]"``.

        Examples
        --------
        >>> loop = bw.Echelon(bw.ExponentialSmoothing(0.3), bw.OrderUpTo(), lead_time=2)
        >>> system = loop.transfer()
        >>> system.num[0][0], system.den[0][0]
        (array([ 1.9, -1.6]), array([ 1. , -0.7]))
        """
        checks.choice("output", output, dict.fromkeys([*self._reported, *self.outputs]))
        entries(self.graph, input)
        return transfer_function(with_default_model(self), output, input, _factored)

    @property
    def system(self) -> control.StateSpace:
        """The loop as a ``control.StateSpace`` from each market's demand, with named signals."""
        loop = with_default_model(self)
        nodes, inputs = loop.graph, system_labels(loop.graph, loop.demands)
        remarks: dict[str, object] = {"axis": loop.axis, "nodes": [node.name for node in nodes]}
        remarks["tiers"] = [node.tier for node in nodes]
        return named_system(loop._linear_system(), inputs, loop.outputs, loop._reported, remarks)

    def diagram(self, ax: Axes | None = None, *, node: Name | None = None) -> Axes:
        """Draw the loop's block diagram, with its parameters, and return the axes.

        Parameters
        ----------
        ax : matplotlib axes, optional
        node : str or int, optional
            The one node to draw. By default there is a row for each, up to eight.
        """
        require_blocks(self.graph, "diagram", "see its equations in loop.system")
        return draw(self, ax, node, view="diagram")

    def for_demand(
        self, demand: Demand | None, disturbances: Mapping[str, ARIMA] | None = None
    ) -> Self:
        """Return the loop with each ``MMSE()`` fixed at the forecaster that some demand implies.

        Functions that take a demand model do this themselves. It is for those that take none.

        Parameters
        ----------
        demand, disturbances
            As in `variances`.

        Examples
        --------
        >>> loop = bw.Echelon(bw.MMSE(), bw.OrderUpTo(), lead_time=0)
        >>> loop.for_demand(bw.ARIMA(ar=[0.5])).forecaster
        MMSE(demand=ARIMA(ar=(0.5,), ma=(), d=0, sigma=1.0, mean=0.0))
        """
        demand, given = checked_demand(self, demand), checked_disturbances(self, disturbances)
        return replaced(self, optimal_forecasters(self.graph, demand, given), check=False)

    def _equations(self, trace: Trace) -> Equations:
        return linear_equations(trace, self, self.demands, ALL_SIGNALS)

    def _linear_system(self) -> LinearSystem:
        return LinearSystem.first_of(without_hidden_roots(self, len(self.states))[0])

    def _systems(self, trace: Trace, disturbances: Sequence[str]) -> Systems:
        inputs = [*market_inputs(self), *disturbances]
        return systems_of(linear_equations(trace, self, inputs, ALL_SIGNALS))

    def _responses(self, trace: Trace, source: str, signals: Sequence[str]) -> Responses:
        nodes, entering = self.graph, entries(self.graph, source)
        return interconnection(trace, nodes, stages(trace, nodes, signals, entering), entering)

    def _factored(self, trace: Trace, output: str, source: str) -> Factored:
        return factored(trace, self, output, source)

    @property
    def _matrix(self) -> Array | None:
        """[[A, B], [C, D]], if it is known without a recording."""
        return None

    def _tunable_blocks(self, node: Node) -> dict[str, Block]:
        return {f"{node.path}forecaster.": node.forecaster, f"{node.path}policy.": node.policy}

    def _custom_parts(self) -> Iterator[Part]:
        for node in self.graph:
            yield from custom_parts(node)

    def _with_explicit_plants(self, keys: Iterable[object]) -> Self:
        return with_explicit_plants(self, keys)


def reported_signals(loop: Loop) -> Sequence[str]:
    """Return the signals that a loop gives for each node."""
    return loop._reported


def market_inputs(loop: Loop) -> list[str]:
    """Return a name for each market's input, whatever the loop's shape."""
    return ["demand" + node.suffix for node in loop.graph if node.has_market]


def tunable_blocks(loop: Loop, node: Node) -> dict[str, Block]:
    """Return the blocks whose parameters decide a node's orders, by the start of their paths."""
    return loop._tunable_blocks(node)


def systems(trace: Trace, loop: Loop, disturbances: Sequence[str] = ()) -> Systems:
    """Compile the matrices from each market, and then from some inputs, to ``ALL_SIGNALS``."""
    return loop._systems(trace, disturbances)


def responses(trace: Trace, loop: Loop, source: str, signals: Sequence[str]) -> Responses:
    """Compile the frequency responses from one input to some signals at every node."""
    return loop._responses(trace, source, signals)


def _factored(trace: Trace, loop: Loop, output: str, source: str) -> Factored:
    return loop._factored(trace, output, source)


def is_low_order(loop: Loop) -> bool:
    """Tell whether a loop is small enough for the polynomials of the whole to pay."""
    size = len(loop.states)
    is_small = size <= MOST_STATES and size * len(loop.demands) * len(loop.graph) <= MOST_ORDER
    return is_small and (loop._matrix is None or int(np.count_nonzero(loop._matrix)) <= MOST_TERMS)


def has_matrices(loop: Loop) -> bool:
    """Tell whether a loop is given by its matrices, which are then quicker than a recording."""
    return loop._matrix is not None


def low_order_transfer(
    trace: Trace, loop: Loop, inputs: Sequence[str], outputs: Sequence[str]
) -> Transfer | None:
    """Solve a loop as a whole for some outputs, unless it is too large or too densely coupled."""
    if is_low_order(loop):
        equations = linear_equations(trace, loop, inputs, ALL_SIGNALS)
        if len(ancestry(equations.results)) <= MOST_OPERATIONS:
            with contextlib.suppress(TooDenseError):
                return transfer(equations, outputs, MOST_MINORS)
    return None


def state_names(loop: Loop, state: RunState) -> list[str]:
    """Return the names of a run's states, which begin with the loop's own ``states``."""
    return state.names(loop._state_prefix)


def with_default_model(loop: L) -> L:
    """Return a loop for an analysis that takes no demand model, with a warning if it needs one."""
    if not any(awaits_model(node) for node in loop.graph):
        return loop
    warn_the_caller(
        "MMSE() has no demand model here, so it takes demand to be i.i.d.; pass "
        "loop.for_demand(demand) for another."
    )
    return loop.for_demand(None)


def without_derived_forecasts(loop: L) -> L:
    """Return a loop as stable and as linear as this one, which needs no demand model."""
    waiting = [node.path + "forecaster" for node in loop.graph if awaits_model(node)]
    return replaced(loop, dict.fromkeys(waiting, Constant()), check=False)


def linear_equations(
    trace: Trace, loop: Loop, inputs: Sequence[str], signals: Sequence[str] = SIGNALS
) -> Equations:
    """Record a period of the time-invariant loop, from some inputs to each node's signals."""
    nodes = [ready_to_run(trace, time_invariant(trace, node)) for node in loop.graph]

    def period(state: State, *values: Value) -> tuple[State, dict[str, Value]]:
        markets: dict[int, Value] = {}
        disturbances: dict[Entry, Value] = {}
        for name, value in zip(inputs, values, strict=True):
            markets |= dict.fromkeys(moved := markets_of(nodes, name), value)
            disturbances |= dict.fromkeys(() if moved else entries(nodes, name), value)
        return linear_period(trace, nodes, state, markets, disturbances, signals)

    return Equations.record(trace, period, loop._states_of(nodes), inputs)


def with_explicit_plants(loop: L, keys: Iterable[object]) -> L:
    """Return the loop with each default plant that a key names written out, so that it can move.

    Such a plant's lead time still follows its echelon's, unless a key names that too. A random
    lead time that a key names becomes a fixed one.
    """
    if not (keys := [part for key in keys for part in tied(key)]):
        return loop
    own = Parameters({"": loop})
    keys = [key for key in keys if all("plant." in path for path in own.matches(key))]
    if not keys:
        return loop
    plants = {node.path + "plant": node.plant for node in loop.graph}
    full = Parameters({"": replaced(loop, plants, check=False)})
    named = {path for key in keys for path in full.matches(key)} - set(own.paths)
    branches = (path for key in keys for path in own.matches(key, branches=True))
    changes: dict[str, object] = {path: 0 for path in branches if path.endswith("plant.lead_time")}
    moved = {path.rpartition(".")[0] for path in named}
    for prefix, plant in plants.items():
        if f"{prefix}.lead_time" in named:
            changes[prefix] = plant
        elif prefix in moved:
            changes[prefix] = Inventory(LeadTime.OF_THE_ECHELON)  # type: ignore[arg-type]
    return replaced(loop, changes)


def require_loop(loop: object, name: str = "loop") -> None:
    require(name, loop, Loop, "bw.Echelon(bw.ExponentialSmoothing(0.2), bw.OrderUpTo(), 2)")
