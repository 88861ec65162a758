"""What every block is: a frozen dataclass of parameters, and one ``step``."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from ..algebra.statespace import state_space
from ..arithmetic.symbols import Trace, Value, is_zero
from ..parameters.custom_code import Part
from ..parameters.family import Family
from ..parameters.paths import Parameters, fields_of, is_custom, normalise, replaced
from ..recording.arguments import Array
from ..recording.equations import Equations
from ..recording.recurrence import Recurrence
from ..support import checks
from ..support.results import html_table
from .methods import State

if TYPE_CHECKING:
    import control

Name = str | int  # of a node

MAX_DELAY = 5000  # periods, for a lead time or a window: each one is a state


Ends = Any  # a number, or an array with one for each point of a search


class Interval(NamedTuple):
    low: Ends
    high: Ends
    is_open: bool = False


class Region(NamedTuple):
    """A named set of a block's parameters.

    Attributes
    ----------
    order : tuple of str
        The parameters.
    interval : function
        From a parameter's name, and the values of "lead_time" and of those before it, to its ends.
    """

    order: tuple[str, ...]
    interval: Callable[[str, Mapping[str, Ends]], Interval]


class Block:
    """A discrete-time system whose dynamics are stated once, in plain arithmetic.

    Attributes
    ----------
    real_units : bool or None
        If true, a user's ``step`` sees real quantities, from the state ``initial(level)``.
        If false, it sees deviations from equilibrium. By default a nonlinear block sees real
        quantities, and a linear one deviations.
    """

    real_units: ClassVar[bool | None] = None
    _delays: ClassVar[tuple[str, ...]] = ()  # the fields that are lengths, and may be symbols

    def __init__(self, *values: object, **named: object) -> None:  # a dataclass has its own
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
        values = {f.name: getattr(self, f.name) for f in fields_of(type(self)) if f.kind is float}
        return [(name, *usual_range(value)) for name, value in values.items()]

    def named_regions(self) -> dict[str, Region]:
        """Return the sets of parameters that `tune` takes by name, as its ``region``."""
        return {}

    def initial(self, level: Value) -> State:
        """Return the state before period 0.

        Parameters
        ----------
        level
            The steady demand until then.
        """
        return [0] * len(self.states)

    def _equations(self, trace: Trace) -> Equations:
        """Record one period, as exact analysis sees it."""
        raise NotImplementedError

    def _custom_parts(self) -> Iterator[Part]:
        """Yield the recordings that show what any user's code in this block does."""
        if has_custom_code(self):
            yield Part(self, self._equations, self.initial)

    @property
    def system(self) -> control.StateSpace:
        """The block as a ``control.StateSpace``, with ``dt=1`` and named signals."""
        return state_space(self, len(self.states))

    @property
    def parameters(self) -> dict[str, float]:
        """Every parameter's value, by the key that ``sweep``, ``tune`` and ``replace`` take."""
        found = Parameters({"": self})
        return {found.name(p): value for p, value in zip(found.paths, found.values, strict=True)}

    def replace(self, changes: Mapping[str, Any] | None = None, /, **named: Any) -> Self:
        """Return a copy with other parameters or blocks, as in ``loop.replace(alpha=0.3)``.

        Parameters
        ----------
        changes, **named
            New values, by bare name where that is unique, else by dotted path. Blocks, as in
            ``forecaster=bw.Naive()``, are replaced before parameters.
        """
        given, found = {**(changes or {}), **named}, Parameters({"": self})
        parts: dict[str, object] = {}
        for key, value in list(given.items()):
            if not checks.is_number(value) and found.matches(key, branches=True):
                parts |= dict.fromkeys(found.find(key, "replace", branches=True), given.pop(key))
        block = replaced(self, parts)._with_explicit_plants(given)
        found = Parameters({"": block})
        return replaced(block, {p: v for k, v in given.items() for p in found.find(k, "replace")})

    def _with_explicit_plants(self, keys: Iterable[object]) -> Self:
        """Return an equal block in which each default plant that a key names is written out."""
        return self

    def _caption(self) -> str:
        """Return a label for a legend: the repr without its defaults and its long fields."""
        shown = [
            f"{field.name}={value:.3g}" if isinstance(value, float) else f"{field.name}={value}"
            for field in dataclasses.fields(self)  # type: ignore[arg-type]
            if isinstance(value := getattr(self, field.name), int | float)
            and value != field.default
        ]
        return type(self).__name__ + (f"({', '.join(shown)})" if shown else "")

    def __repr__(self) -> str:  # a dataclass has its own, unless it hides some defaults
        fields = ", ".join(f"{name}={_literal(value)}" for name, value in self._shown().items())
        return f"{type(self).__name__}({fields})"

    def _repr_html_(self) -> str:
        return html_table(type(self).__name__, self._shown())

    def _shown(self) -> dict[str, object]:
        fields = getattr(self, "__dataclass_fields__", None) and dataclasses.fields(self)  # type: ignore[arg-type]
        return {field.name: getattr(self, field.name) for field in fields or ()}


def usual_range(value: float) -> tuple[float, float]:
    return min(10 * value, 0), 10 * value if value > 1 else 1


def _literal(value: object) -> str:
    return "float('inf')" if type(value) is float and value == np.inf else repr(value)


def drive(block: Block, rows: Array, state: Array | None = None) -> Array:
    """Run a block with one input on each row, and return ``[row, output, period]``.

    ``state[state, row]`` replaces the block's initial state.
    """
    family = Family({"": block})
    return family.compiled(_recurrence).respond(family.arguments, rows, state)


def _recurrence(trace: Trace, block: Block) -> Recurrence:
    equations = block._equations(trace)
    return Recurrence(equations, block.initial(0), list(equations.outputs), [])


def has_custom_code(block: object) -> bool:
    """Tell whether a block, or one that it holds, is a user's."""
    held = (x for x in getattr(block, "__dict__", {}).values() if isinstance(x, Block))
    return is_custom(type(block)) or any(map(has_custom_code, held))


def caption(block: Block) -> str:
    """Return a block's label in a legend."""
    return block._caption()


def require(name: str, value: object, kind: type, example: str) -> None:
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
    if (choice := getattr(value, "real_units", None)) is not None:
        checks.flag(f"{type(value).__name__}.real_units", choice)


def dot(gains: Iterable[Value], signals: Iterable[Value]) -> Value:
    pairs = zip(gains, signals, strict=True)
    return sum(gain * signal for gain, signal in pairs if not is_zero(gain))


def numbers(name: str, values: Any, limit: int = MAX_DELAY) -> tuple[float, ...]:
    """Return a sequence of parameters as a tuple of finite floats."""
    if np.ndim(values) != 1:
        raise TypeError(f"{name}={checks.show(values)} is not a flat list; pass one, as in [0.5].")
    if len(values) > limit:
        raise ValueError(f"{name} has {len(values):,} values; pass at most {limit:,}.")
    return tuple(checks.real(f"{name}[{i}]", value) for i, value in enumerate(values))
