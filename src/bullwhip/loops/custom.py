"""Whole loops: those that a user writes as one step, and those that python-control systems give."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from ..algebra.frequency_domain import Polynomials, side_by_side
from ..algebra.linear_system import LinearSystem, Systems
from ..algebra.matrix_responses import MatrixResponses
from ..algebra.polynomial import ONE
from ..algebra.transfer import transfer
from ..arithmetic.symbols import Expression, Trace, Value
from ..blocks.block import Block, Name, dot, has_custom_code
from ..blocks.forecaster import Forecaster
from ..blocks.from_function import Gains, call_of, caption_of, checked_gains, made_from, ranges_of
from ..blocks.inheritance import overrides
from ..blocks.methods import TRIAL_LEVEL, State, one_value
from ..blocks.on_symbols import record
from ..blocks.plant import Plant
from ..blocks.policy import Policy
from ..model.graph import last_node, require_known, system_labels
from ..model.node import Node
from ..model.whole import ALL_SIGNALS, OPTIONAL, REQUIRED, Signals, checked_period, whole_method
from ..parameters.custom_code import Part, trial_copy
from ..parameters.family import Family
from ..parameters.frozen import Fixed
from ..parameters.paths import replaced
from ..recorded.transfer_functions import Factored, markets_of
from ..recording.arguments import Array
from ..support import checks
from ..support.caching import cached_property
from ..support.errors import UnstableError
from .loop import Loop, Responses, linear_equations, low_order_transfer, require_loop, systems
from .named_systems import FixedMatrix, Layout, is_system, read_system

if TYPE_CHECKING:
    import control

MOST_SYMBOLS = 1200  # entries of a matrix that can be parameters, so that many share a program
MOST_SHOWN = 12  # states of a system whose repr lists its matrices


class CustomLoop(Loop):
    """Base of the loops that are written whole. Subclass it as a frozen dataclass with a ``step``.

    Its nodes may feed each other, and stock may act on sales. It has every analysis that needs no
    separate policy or plant. Results go by node, and a safety stock is added to its net stock.

    Attributes
    ----------
    nodes : tuple of str
        The stock points.
    markets : tuple of str
        The nodes that meet end demand.
    states : tuple of str
        The names of the values that ``step`` carries from one period to the next.
    real_units : bool
        By default ``step`` sees real quantities, and may add constants. If false, it sees
        deviations from equilibrium.

    Examples
    --------
    Two shops that move stock to whichever has less:

    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Transshipment(bw.CustomLoop):
    ...     ti: float
    ...     share: float
    ...     nodes = markets = ("north", "south")
    ...     states = ("north stock", "south stock", "north order", "south order")
    ...
    ...     def step(self, state, demand):
    ...         stock = [state[i] + state[2 + i] - demand[i] for i in (0, 1)]
    ...         orders = [-x / self.ti for x in stock]
    ...         moved = self.share * (stock[0] - stock[1])
    ...         state = [stock[0] - moved, stock[1] + moved, *orders]
    ...         return state, {"orders": orders, "net_stock": stock}
    >>> round(bw.variances(Transshipment(2, 0.25)).nsamp["north"], 4)
    1.1667
    """

    nodes: Sequence[Name]
    markets: Sequence[Name]
    states: Sequence[str] = ()
    axis: ClassVar[str] = "node"
    real_units: ClassVar[bool | None] = True
    _cached = (*Loop._cached, "_reported")

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self.graph  # which checks the names

    def step(self, state: State, demand: Sequence[Value]) -> tuple[State, Signals]:
        """Run the whole loop through one period.

        Parameters
        ----------
        state : list
            One value for each name in ``states``.
        demand : list
            This period's, at each of the ``markets``.

        Returns
        -------
        state, outputs
            The next state, and a dict of lists by node: "orders", "net_stock", and optionally
            "wip", "forecast" and "demand". Ratios and fill rates are against "demand", which by
            default is the node's own market, or else the total of all markets.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a step(state, demand).")

    def initial(self, level: Any) -> State:
        """Return the state before period 0. Without this method, a run starts in equilibrium.

        Parameters
        ----------
        level : array
            The steady demand until then, at each of the ``markets``.
        """
        return [0.0] * len(self.states)

    @staticmethod
    def from_function(make: Callable[..., object], /, **gains: float) -> CustomLoop:
        """Return the loop of a python-control system whose gains are then its parameters.

        Parameters
        ----------
        make : function
            From the gains, by name, to a discrete-time system whose signals are named as those of
            ``loop.system`` are.
        **gains : float
            Their values. One stays a whole number only if ``make`` needs that, as a delay does.

        Examples
        --------
        >>> import control
        >>> def make(k):
        ...     names = {"inputs": "demand", "outputs": ["orders", "net_stock"]}
        ...     return control.ss(1 - k, k - 1, [[-k], [1]], [[k], [-1]], dt=1, **names)
        >>> bw.sweep(bw.CustomLoop.from_function(make, k=0.5), {"k": [0.5, 1]}).bullwhip.values
        array([0.33333333, 1.        ])
        """
        return LoopFromFunction(Fixed(), (), make=make, gains=checked_gains(make, gains))

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.nodes),)

    @cached_property
    def graph(self) -> Sequence[Node]:
        nodes, markets = (self._checked_names(x) for x in ("nodes", "markets"))
        require_known(markets, dict.fromkeys(nodes), f"{type(self).__name__}.markets")
        if isinstance(self.states, str) or not all(isinstance(x, str) for x in self.states):
            raise TypeError(
                f"{type(self).__name__} has states={checks.show(self.states)}, which is no tuple "
                'of names; write one, as in states = ("stock",).'
            )
        bare = Node(Forecaster(), Policy(), Plant(), 0, "measured", whole=self)
        return [
            bare._replace(
                position=i,
                name=name,
                path=f"nodes.{name}." if self.shape else "",
                has_market=name in markets,
                tier=tier,
            )
            for i, (name, tier) in enumerate(zip(nodes, self._tiers, strict=True))
        ]

    def _checked_names(self, attribute: str) -> Sequence[Name]:
        names: Any = getattr(self, attribute, None)
        is_list = isinstance(names, tuple | list | range) and len(names) > 0
        if not is_list or not all(isinstance(x, str | int) and x != "" for x in names):
            raise TypeError(
                f"{type(self).__name__} has {attribute}={checks.show(names)}, which is no tuple of "
                f'names; write one, as in {attribute} = ("shop",).'
            )
        if len({*map(str, names)}) < len(names):
            raise ValueError(
                f"{type(self).__name__} has {attribute}={checks.show(names)}; list each name once."
            )
        return names

    @property
    def _tiers(self) -> Sequence[int]:
        return [0] * len(self.nodes)

    @property
    def demands(self) -> list[str]:
        if self.axis != "node":
            return ["demand"]
        return ["demand" + node.suffix for node in self.graph if node.has_market]

    @property
    def inputs(self) -> list[str]:
        """The names of the inputs, which are the markets' demand."""
        return self.demands

    @cached_property
    def _reported(self) -> Sequence[str]:
        """The signals that ``step`` returns."""
        trial, levels = trial_copy(self), np.full(len(self.markets), TRIAL_LEVEL)
        state = trial._initial_state(levels)
        with np.errstate(all="ignore"):
            try:
                given = trial._period(state, levels.tolist())[1]
            except ZeroDivisionError:  # as in a branch that np.where drops, which compiles
                given = trial._period([*map(np.float64, state)], [*levels])[1]
        return tuple(name for name in REQUIRED + OPTIONAL if name in given)

    @property
    def ranges(self) -> Sequence[tuple[str, float, float]]:
        """The parameters that `tune` moves by default: its own, and those of blocks in fields."""
        held = {x: value for x, value in self._shown().items() if isinstance(value, Block)}
        inner = [(f"{x}.{name}", *ends) for x in held for name, *ends in held[x].ranges]
        return [*super().ranges, *inner]  # type: ignore[list-item]

    # What the model and the engine ask of it

    def _period(self, state: State, demand: Sequence[Value]) -> tuple[State, Signals]:
        return checked_period(self, self.step(list(state), list(demand)), len(state))

    @property
    def _has_own_initial(self) -> bool:
        return overrides(self, "initial", CustomLoop)

    def _initial_state(self, level: Any) -> State:
        """Call ``initial``, given a steady demand at each market or one for all."""
        levels = [*level] if isinstance(level, list | np.ndarray) else [level] * len(self.markets)
        kind = object if any(isinstance(x, Expression) for x in levels) else float
        return [one_value(self, "state", x) for x in self.initial(np.array(levels, kind))]

    def _known_equilibrium(self, levels: Sequence[Value]) -> tuple[State, Signals] | None:
        return None

    def _states_of(self, nodes: Sequence[Node]) -> list[str]:
        return list(self.states)

    def _state_prefix(self, node: Node) -> str:
        return f"{node.name}_" if self.shape else ""

    def _tunable_blocks(self, node: Node) -> dict[str, Block]:
        return {} if node.position else {"": self}

    def _custom_parts(self) -> Iterator[Part]:
        if has_custom_code(self):
            yield Part(self, partial(record, whole_method(self)), self._initial_state)

    def _responses(self, trace: Trace, source: str, signals: Sequence[str]) -> Responses:
        outputs = [name + node.suffix for node in self.graph for name in signals]
        if solved := low_order_transfer(trace, self, [source], outputs):
            numbers = 1 + np.arange(len(outputs)).reshape(-1, len(signals))
            return side_by_side(trace, solved), numbers
        moved = markets_of(self.graph, source)
        weights = np.array([x.position in moved for x in self.graph if x.has_market], float)
        rows = np.arange(len(ALL_SIGNALS) * len(self.nodes)).reshape(len(ALL_SIGNALS), -1)
        numbers = rows[[*map(ALL_SIGNALS.index, signals)]].T
        return MatrixResponses(self._systems(trace, ()), weights), numbers

    def _factored(self, trace: Trace, output: str, source: str) -> Factored:
        output += "" if "[" in output else last_node(self.graph).suffix
        equations = linear_equations(trace, self, [source], self._reported)
        solved = transfer(
            dataclasses.replace(equations, outputs={output: equations.outputs[output]})
        )
        tops, bottoms = [solved.numerators[output][source]], [ONE, *solved.factors]
        linked = side_by_side(trace, solved), np.array([[1]])
        return Polynomials(trace, tops), Polynomials(trace, bottoms), linked

    def _linear_system(self) -> LinearSystem:
        family = Family({"": self})
        if not (found := next(family.compiled(systems)(family.arguments))):
            raise UnstableError(f"loop={self} has a gain that is not finite; move a parameter.")
        return found


@dataclass(frozen=True, repr=False)
class SystemLoop(CustomLoop):
    """A loop given by [[A, B], [C, D]], in deviations, from its markets to ``ALL_SIGNALS``.

    ``steady`` has any equilibrium other than its gain at z = 1, per unit of each market's demand.
    """

    layout: Fixed[Any]
    matrix: FixedMatrix | Sequence[Sequence[Value]]
    steady: FixedMatrix | None = None
    call: str = ""  # the call that made it, for its repr

    real_units: ClassVar[bool | None] = False

    @classmethod
    def of(cls, layout: Layout, matrix: Array, steady: Array | None = None, call: str = "") -> Self:
        known = None if steady is None else FixedMatrix.of_gains(steady)
        return cls(Fixed(layout), FixedMatrix.of(matrix, layout.states), known, call)

    nodes = property(lambda self: Layout(*self.layout).nodes)
    markets = property(lambda self: Layout(*self.layout).markets)
    states = property(lambda self: Layout(*self.layout).states)
    axis = property(lambda self: Layout(*self.layout).axis)
    shape = property(lambda self: Layout(*self.layout).shape)
    _reported = property(lambda self: Layout(*self.layout).reported)
    _tiers = property(lambda self: Layout(*self.layout).tiers)

    def step(self, state: State, demand: Sequence[Value]) -> tuple[State, Signals]:
        state, signals = self._period(state, demand)
        return state, {name: signals[name] for name in self._reported}

    def _period(self, state: State, demand: Sequence[Value]) -> tuple[State, Signals]:
        return self._times(self.matrix, [*state, *demand])

    def _known_equilibrium(self, levels: Sequence[Value]) -> tuple[State, Signals] | None:
        steady = self.steady or getattr(self.matrix, "steady", None)
        return self._times(steady, levels) if steady else None

    def _times(self, matrix: Sequence[Any], given: Sequence[Value]) -> tuple[State, Signals]:
        if isinstance(matrix, FixedMatrix):
            results: list[Value] = [sum(x * given[j] for j, x in row) for row in matrix.terms]
        else:
            results = [dot(row, given) for row in matrix]
        size, count = len(self.states), len(self.nodes)
        firsts = dict(zip(ALL_SIGNALS, range(size, len(results), count), strict=True))
        return results[:size], {name: results[i : i + count] for name, i in firsts.items()}

    @property
    def _matrix(self) -> Array | None:
        return self.matrix.matrix if isinstance(self.matrix, FixedMatrix) else None

    def _systems(self, trace: Trace, disturbances: Sequence[str]) -> Systems:
        if not isinstance(self.matrix, FixedMatrix):
            return super()._systems(trace, disturbances)
        find = self.matrix.finder()
        return lambda at: iter([find().reduced] * at.points)

    def _caption(self) -> str:
        return self.call.partition("(")[0] or f"System of {len(self.states):,} states"

    def _shown(self) -> dict[str, object]:
        return {"nodes": self.nodes, "markets": self.markets, "states": len(self.states)}

    def __repr__(self) -> str:
        if self.call or len(self.states) > MOST_SHOWN:
            return self.call or f"<a linear loop of {len(self.states):,} states>"
        system: control.StateSpace = self.system
        matrices = ", ".join(str(m.tolist()) for m in (system.A, system.B, system.C, system.D))
        inputs = system_labels(self.graph, self.demands)
        return f"control.ss({matrices}, dt=1, inputs={inputs}, outputs={system.output_labels})"


@dataclass(frozen=True, repr=False, kw_only=True)
class LoopFromFunction(SystemLoop):
    """What `CustomLoop.from_function` returns."""

    make: Callable[..., object]
    gains: Gains = field(metadata={"rebuilt": True})

    def __post_init__(self) -> None:
        layout, matrix = read_system("make(...)", made_from(self.make, self.gains))
        vars(self).update(layout=layout, matrix=matrix)

    @property
    def ranges(self) -> Sequence[tuple[str, float, float]]:
        return ranges_of(self.gains)

    def _with_symbols(self) -> Self:
        """Return it with a parameter for each entry, so that many gains share one program.

        A pole on the unit circle may cancel only at these very numbers, which then stay fixed.
        """
        assert isinstance(self.matrix, FixedMatrix)
        entries, a = self.matrix.matrix, self.matrix.system.a
        if entries.size > MOST_SYMBOLS or (abs(abs(np.linalg.eigvals(a)) - 1) < 1e-7).any():
            return self
        return replaced(self, {"matrix": tuple(map(tuple, entries.tolist()))}, check=False)

    def _caption(self) -> str:
        return caption_of("CustomLoop", self.gains)

    def _shown(self) -> dict[str, object]:
        return {**self.gains}

    def __repr__(self) -> str:
        return call_of("CustomLoop", self.make, self.gains)


def as_loop(loop: Any) -> Loop:
    """Check a ``loop`` argument, which may also be a python-control system with named signals."""
    if not isinstance(loop, Loop) and is_system(loop):
        return SystemLoop(*read_system("loop", loop))
    require_loop(loop)
    return loop


def layout_of(loop: Loop, states: Sequence[str], reported: Sequence[str]) -> Layout:
    """Return the layout of a system that has the nodes and the markets of a loop."""
    nodes = loop.graph
    names, tiers = tuple(x.name for x in nodes), tuple(x.tier for x in nodes)
    markets = tuple(x.name for x in nodes if x.has_market)
    return Layout(names, markets, tuple(states), tiers, tuple(reported), loop.axis, loop.shape)
