"""What every block is: a frozen dataclass of parameters, and one ``step``."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from ..algebra.equations import Equations
from ..algebra.family import Family
from ..algebra.parameters import Parameters, field_kinds, normalise, replaced
from ..algebra.program import Array
from ..algebra.recurrence import Recurrence
from ..algebra.statespace import state_space
from ..algebra.symbols import Trace, Value
from ..support import checks
from ..support.results import html_table

if TYPE_CHECKING:
    import control

State = Sequence[Value]

MAX_DELAY = 5000  # periods, for a lead time or a window: each one is a state


class Interval(NamedTuple):
    low: Any
    high: Any
    is_open: bool = False


class Region(NamedTuple):
    """A named set of a block's parameters. Each one's interval may depend on those before it."""

    order: tuple[str, ...]
    interval: Callable[[str, Mapping[str, Any]], Interval]  # also knows "lead_time"


class Block:
    """A discrete-time system whose dynamics are stated once, in plain arithmetic."""

    def __init__(self, *values: Any, **named: Any) -> None:  # a dataclass has its own
        if values or named:
            raise TypeError(
                f"{type(self).__name__} has no fields to take those values; put "
                "@dataclass(frozen=True) above the class, and annotate each field."
            )

    def __post_init__(self) -> None:
        normalise(self)

    @property
    def states(self) -> Sequence[str]:
        """The names of the values that ``step`` carries from one period to the next."""
        return ()

    @property
    def ranges(self) -> Sequence[tuple[str, float, float]]:
        """The parameters that `tune` moves by default, as ``(name, low, high)``.

        Unless a block says otherwise, these are its ``float`` fields, from 0 to 1. A value outside
        that range widens it, to ten times the value.
        """
        kinds = field_kinds(type(self))
        values = {name: getattr(self, name) for name in kinds if kinds[name] is float}
        return [(name, min(10 * v, 0), 10 * v if v > 1 else 1) for name, v in values.items()]

    def _regions(self) -> dict[str, Region]:
        return {}

    def initial(self, level: Value) -> State:
        """Return the state before period 0.

        Parameters
        ----------
        level
            The demand at which the block has rested until then.
        """
        return [0] * len(self.states)

    def _equations(self, trace: Trace) -> Equations:
        raise NotImplementedError

    @property
    def system(self) -> control.StateSpace:
        """The block as a ``control.StateSpace``, with ``dt=1`` and named signals."""
        return state_space(self, type(self)._equations)

    @property
    def parameters(self) -> dict[str, float]:
        """Every parameter's value, by the key that ``sweep``, ``tune`` and ``replace`` take."""
        found = Parameters({"": self})
        return {found.name(p): value for p, value in zip(found.paths, found.values, strict=True)}

    def replace(self, changes: Mapping[str, Any] | None = None, /, **named: Any) -> Self:
        """Return a copy with other parameter values, as in ``loop.replace(alpha=0.3)``.

        Parameters
        ----------
        changes, **named
            New values, by bare name where that is unique, else by dotted path.
        """
        found = Parameters({"": self})
        given = {**(changes or {}), **named}.items()
        return replaced(self, {p: v for key, v in given for p in found.find(key, "replace")})

    def _caption(self) -> str:
        """Return a label for a legend: the repr without its defaults and its long fields."""
        shown = [
            f"{field.name}={value:.3g}" if isinstance(value, float) else f"{field.name}={value}"
            for field in dataclasses.fields(self)  # type: ignore[arg-type]
            if isinstance(value := getattr(self, field.name), int | float)
            and value != field.default
        ]
        return type(self).__name__ + (f"({', '.join(shown)})" if shown else "")

    def _repr_html_(self) -> str:
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return html_table(type(self).__name__, {f.name: getattr(self, f.name) for f in fields})


class Outlook(NamedTuple):
    """The forecasts that a loop uses, made at t for a lead time Tp."""

    forecast: Value  # of demand at t + 1
    arrival_forecast: Value  # of demand at t + Tp + 1, when this period's order arrives
    lead_time_forecast: Value  # of the total over t + 1 to t + Tp


class Forecaster(Block):
    """Base of the forecasters. Subclass it as a frozen dataclass with ``states`` and ``step``.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Smoother(bw.Forecaster):
    ...     alpha: float
    ...     states = ("level",)
    ...
    ...     def step(self, state, demand, horizon):
    ...         level = state[0] + self.alpha * (demand - state[0])
    ...         return [level], level
    >>> round(bw.variances(bw.Echelon(Smoother(0.3), bw.OrderUpTo(), 2)).bullwhip, 4)
    3.7529
    """

    def step(self, state: State, demand: Value, horizon: int) -> tuple[State, Value]:
        """Take in one period's demand. Signals are deviations from rest.

        Parameters
        ----------
        state : list
            One value for each name in ``states``.
        demand
            This period's demand.
        horizon : int
            How many periods ahead the loop looks.

        Returns
        -------
        state, forecasts
            The next state, and a list of the forecasts 1 to ``horizon`` periods ahead, or one
            value for a flat forecast.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a step(state, demand, horizon).")

    def _linear(self) -> Forecaster:
        """Return the time-invariant forecaster that exact analysis sees."""
        return self

    def _frozen(self) -> tuple[Forecaster, Sequence[str]]:
        """Return the linear block underneath, and those of its parameters that vary in time."""
        return self, ()

    def _gains(self, state: State) -> dict[str, Value]:
        """Return the varying parameters, as the step that left ``state`` used them."""
        return {}

    def _centre(self, level: Value) -> Value:
        """Return the demand that forecasts revert to, for a loop started at ``level``."""
        return level

    def _forecast(self, state: State, demand: Value, horizon: int) -> tuple[State, list[Value]]:
        state, forecasts = checked(self, self.step(list(state), demand, horizon))
        if not isinstance(forecasts, list | tuple | np.ndarray):
            return state, [forecasts] * horizon
        if len(forecasts) < horizon:
            raise ValueError(
                f"{type(self).__name__} gives {len(forecasts)} forecasts but lead_time="
                f"{horizon - 1} needs {horizon}; give one per horizon, or a single flat forecast."
            )
        return state, list(forecasts[:horizon])

    def _outlook(self, state: State, demand: Value, lead_time: int) -> tuple[State, Outlook]:
        state, forecasts = self._forecast(state, demand, lead_time + 1)
        return state, Outlook(forecasts[0], forecasts[-1], sum(forecasts[:-1]))

    def _equations(self, trace: Trace, lead_time: int | None = None) -> Equations:
        linear = self._linear()

        def step(state: State, demand: Value) -> tuple[State, dict[str, Value]]:
            state, outlook = linear._outlook(state, demand, lead_time or 0)
            return state, {"forecast": outlook.forecast} if lead_time is None else outlook._asdict()

        return Equations.record(trace, step, linear.states, ["demand"])

    def system_for(self, lead_time: int) -> control.StateSpace:
        """Return ``system`` with the two further outputs that a policy reads.

        Parameters
        ----------
        lead_time : int
            The lead time Tp. ``arrival_forecast`` looks Tp + 1 periods ahead, and
            ``lead_time_forecast`` is the sum of the forecasts before it.
        """
        lead_time = checks.whole("lead_time", lead_time, 0, MAX_DELAY)
        return state_space(self, type(self)._equations, lead_time)


class Policy(Block):
    """Base of the ordering policies. Subclass it as a frozen dataclass with a ``step``."""

    def step(
        self,
        state: State,
        arrival_forecast: Value,
        lead_time_forecast: Value,
        net_stock: Value,
        wip: Value,
    ) -> tuple[State, Value]:
        """Decide one period's order. Signals are deviations from rest.

        Parameters
        ----------
        state : list
            One value for each name in ``states``.
        arrival_forecast
            The forecast for the period in which this order arrives.
        lead_time_forecast
            The forecast total over the periods before that: the pipeline's target.
        net_stock
            Net stock after this period's demand, less the safety stock.
        wip
            Earlier orders that have not arrived.

        Returns
        -------
        state, order
        """
        raise NotImplementedError(f"{type(self).__name__} needs a step method; see bw.Policy.")

    def _equations(self, trace: Trace) -> Equations:
        def step(state: State, *signals: Value) -> tuple[State, dict[str, Value]]:
            state, order = checked(self, self.step(list(state), *signals))
            return state, {"orders": order}

        return Equations.record(
            trace, step, self.states, [*Outlook._fields[1:], "net_stock", "wip"]
        )


def drive(block: Block, rows: Array, state: Array | None = None) -> Array:
    """Run a block with one input on each row, and return ``[row, output, period]``.

    ``state[state, row]`` replaces the block's initial state.
    """
    family = Family({"": block})
    compiled = family.compiled(_recurrence)
    tally = compiled.start(len(rows), (0, 0), state)
    arguments = family.arguments.take(np.zeros(len(rows), int))
    return compiled.run(arguments, rows, np.arange(len(rows))[None], tally)


def _recurrence(trace: Trace, block: Block) -> Recurrence:
    equations = block._equations(trace)
    return Recurrence(equations, block.initial(0), list(equations.outputs), [])


def checked(block: Block, returned: Any) -> tuple[State, Any]:
    """Return what a ``step`` returned, if it has the right form."""
    name, count = type(block).__name__, len(block.states)
    if isinstance(block.states, str) and count > 1:
        raise TypeError(
            f"{name} has states={block.states!r}, which is no tuple; write ({block.states!r},)."
        )
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        raise ValueError(f"{name}.step did not return a pair; return (next state, output).")
    if not isinstance(returned[0], tuple | list | np.ndarray) or len(returned[0]) != count:
        raise ValueError(
            f"{name}.step returned a state that does not fit states={checks.show(block.states)}; "
            f"return a list of {count}, one value for each name."
        )
    return list(returned[0]), returned[1]


def require(name: str, value: Any, kind: type, example: str) -> None:
    """Raise unless ``value`` is an instance of ``kind`` and a frozen dataclass."""
    if not isinstance(value, kind):
        article = "an" if kind.__name__[0] in "AEIOU" else "a"
        raise TypeError(
            f"{name}={checks.show(value)} is not {article} {kind.__name__}; "
            f"pass one, such as {example}."
        )
    own = vars(type(value))
    frozen = getattr(getattr(value, "__dataclass_params__", None), "frozen", False)
    if not frozen or ("__dataclass_fields__" not in own and type(value).__annotations__):
        raise TypeError(
            f"{name} is a {type(value).__name__}, which is not a frozen dataclass; "
            "put @dataclass(frozen=True) above the class."
        )


def numbered(name: str, count: int) -> list[str]:
    return [f"{name}[{i}]" for i in range(count)]


def numbers(name: str, values: Any, limit: int = MAX_DELAY) -> tuple[float, ...]:
    """Return a sequence of parameters as a tuple of finite floats."""
    if np.ndim(values) != 1:
        raise TypeError(f"{name}={checks.show(values)} is not a flat list; pass one, as in [0.5].")
    if len(values) > limit:
        raise ValueError(f"{name} has {len(values):,} values; pass at most {limit:,}.")
    return tuple(checks.real(f"{name}[{i}]", value) for i, value in enumerate(values))
