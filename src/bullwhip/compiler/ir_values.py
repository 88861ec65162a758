"""Values whose arithmetic writes LLVM IR: a number, or a vector of lanes that acts like one.

Nothing uses fast-math, so scalar and vector code round alike on every processor.
"""

from __future__ import annotations

import operator
import struct
import threading
from collections.abc import Callable, Hashable
from typing import Any, NoReturn, Protocol

import numpy as np


class Number(Protocol):
    """What a kernel computes with: a `Value`, a Python number, or a number of several parts."""

    def __add__(self, other: Any, /) -> Number: ...
    def __radd__(self, other: Any, /) -> Number: ...
    def __sub__(self, other: Any, /) -> Number: ...
    def __rsub__(self, other: Any, /) -> Number: ...
    def __mul__(self, other: Any, /) -> Number: ...
    def __rmul__(self, other: Any, /) -> Number: ...
    def __truediv__(self, other: Any, /) -> Number: ...
    def __rtruediv__(self, other: Any, /) -> Number: ...
    def __neg__(self) -> Number: ...
    def __abs__(self) -> Number: ...
    def __eq__(self, other: object, /) -> Any: ...
    def __lt__(self, other: Any, /) -> Any: ...
    def __le__(self, other: Any, /) -> Any: ...
    def __gt__(self, other: Any, /) -> Any: ...
    def __ge__(self, other: Any, /) -> Any: ...


FLAG, INTEGER, REAL, POINTER = "i1", "i64", "double", "ptr"
FROM_C = ("atan2", "cos", "exp", "fmod", "hypot", "log", "pow", "sin", "tanh")
_PLAIN: dict[str, Callable[..., Number]] = {FLAG: bool, INTEGER: operator.index, REAL: float}
_RANKS = {FLAG: 0, INTEGER: 1, REAL: 2}


class Function:
    """The text of one function, as it is being written."""

    def __init__(self, declarations: dict[str, str], defined: dict[Hashable, Any]) -> None:
        self.declarations = declarations  # the module's functions, as text by name
        self.defined = defined  # its helpers' names and results, by function and types
        self.slots: list[str] = []
        self.lines: list[str] = []
        self._count = 0

    def name(self) -> str:
        self._count += 1
        return f"%v{self._count}"

    def define(self, name: str, head: str) -> None:
        """Add the finished function to its module."""
        # Without a width of its own, x86 would split each 512-bit vector in two. On a stack that is
        # not aligned, a vector may be spilled across two pages, which halves a loop's speed.
        attributes = 'nounwind alignstack(64) "min-legal-vector-width"="512"'
        lines = f"define {head} {attributes} {{", *self.slots, *self.lines, "}"
        self.declarations[name] = "\n".join(lines)


class _Writing(threading.local):
    function: Function | None = None


writing = _Writing()


def current() -> Function:
    assert writing.function is not None
    return writing.function


def emit(text: str, kind: str = REAL, width: int = 1) -> Value:
    """Add an instruction that has a result."""
    function = current()
    function.lines.append(f"{(name := function.name())} = {text}")
    return Value(name, kind, width)


def do(text: str) -> None:
    current().lines.append(text)


def slot(kind: str) -> str:
    """Return the address of a new local variable."""
    function = current()
    function.slots.append(f"{(name := function.name())} = alloca {kind}")
    return name


def label() -> str:
    return current().name()[1:]


def type_of(kind: str, width: int) -> str:
    return kind if width == 1 else f"<{width} x {kind}>"


def lift(x: Number) -> Value:
    if isinstance(x, Value):
        return x
    if isinstance(x, bool | np.bool_):
        return Value("true" if x else "false", FLAG)
    if isinstance(x, int | np.integer):
        return Value(str(x), INTEGER)
    return Value("0x" + struct.pack(">d", x).hex(), REAL)


def cast(x: Number, kind: str, width: int = 1) -> Value:
    """Return a number in a wider type, or in every lane."""
    if not isinstance(x, Value):
        x = lift(_PLAIN[kind](x))
    if x.kind != kind:
        if kind == FLAG:
            x = x != 0
        elif _RANKS[x.kind] > _RANKS[kind]:
            raise TypeError(f"a {x.kind} cannot become a {kind}")
        else:
            how = "zext" if kind == INTEGER else "uitofp" if x.kind == FLAG else "sitofp"
            x = emit(f"{how} {x} to {type_of(kind, x.width)}", kind, x.width)
    if x.width == width:
        return x
    if x.width > 1:
        raise TypeError(f"{x.width} lanes cannot become {width}")
    vector = type_of(kind, width)
    first = emit(f"insertelement {vector} poison, {x}, i32 0", kind, width)
    return emit(
        f"shufflevector {first}, {vector} poison, <{width} x i32> zeroinitializer", kind, width
    )


def alike(*numbers: Number, least: str = FLAG) -> list[Value]:
    """Return some numbers in the one type that holds them all."""
    values = list(map(lift, numbers))
    kind = max(least, *(x.kind for x in values), key=_RANKS.__getitem__)
    return [cast(x, kind, max(x.width for x in values)) for x in numbers]


def call(name: str, *operands: Value) -> Value:
    """Call a function whose operands and result are of one type."""
    kind = operands[0].type
    current().declarations[name] = f"declare {kind} @{name}({', '.join([kind] * len(operands))})"
    return emit(f"call {kind} @{name}({', '.join(map(str, operands))})", REAL, operands[0].width)


def intrinsic(name: str, *operands: Number) -> Value:
    values = alike(*operands, least=REAL)
    lanes = f"v{values[0].width}" if values[0].width > 1 else ""
    return call(f"llvm.{name}.{lanes}f64", *values)


def from_c(name: str, *operands: Number) -> Value:
    """Call the C library, on one lane after another."""
    values = alike(*operands, least=REAL)
    if (width := values[0].width) == 1:
        return call(name, *values)
    places = [slot(value.type) for value in values]
    for value, place in zip(values, places, strict=True):
        do(f"store {value}, ptr {place}")
    before, again, after, following = label(), label(), label(), current().name()
    do(f"br label %{before}\n{before}:\nbr label %{again}\n{again}:")
    n = emit(f"phi i64 [0, %{before}], [{following}, %{again}]", INTEGER)
    cells = [emit(f"getelementptr double, ptr {place}, {n}", POINTER) for place in places]
    do(f"store {call(name, *(emit(f'load double, {cell}') for cell in cells))}, {cells[0]}")
    do(f"{following} = add {n}, 1")
    do(f"br {Value(following, INTEGER) < width}, label %{again}, label %{after}\n{after}:")
    return emit(f"load {values[0].type}, ptr {places[0]}", REAL, width)


def select(holds: Number, a: Number, b: Number) -> Number:
    """Return ``a if holds else b``, lane by lane."""
    if not isinstance(holds, Value):
        return a if holds else b
    a, b = (cast(x, x.kind, max(x.width, holds.width)) for x in alike(a, b))
    return emit(f"select {cast(holds, FLAG, holds.width)}, {a}, {b}", a.kind, a.width)


def lane(number: Number, n: Number) -> Value:
    x = lift(number)
    return x if x.width == 1 else emit(f"extractelement {x}, {cast(n, INTEGER)}", x.kind)


def with_lane(x: Value, n: Number, value: Number) -> Value:
    if x.width == 1:
        return cast(value, x.kind)
    return emit(f"insertelement {x}, {cast(value, x.kind)}, {cast(n, INTEGER)}", x.kind, x.width)


def any_lane(holds: Number) -> Number:
    if not isinstance(holds, Value):
        return bool(holds)
    bits = emit(f"bitcast {cast(holds, FLAG, holds.width)} to i{holds.width}", f"i{holds.width}")
    return emit(f"icmp ne {bits}, 0", FLAG)


def total(x: Value) -> Value:
    """Add the halves until one lane is left, in the same order on every processor."""
    while (half := x.width // 2) > 1:
        picks = (", ".join(f"i32 {start + n}" for n in range(half)) for start in (0, half))
        low, high = (
            emit(f"shufflevector {x}, {x}, <{half} x i32> <{p}>", REAL, half) for p in picks
        )
        x = low + high
    return lane(x, 0) + lane(x, 1)


def _binary(
    on_integers: str, on_reals: str, least: str, *, swap: bool = False
) -> Callable[..., Any]:
    def method(self: Value, other: Number) -> Number:
        if not isinstance(other, Value | int | float | np.integer | np.bool_):
            return NotImplemented
        a, b = alike(*((other, self) if swap else (self, other)), least=least)
        operation = on_reals if a.kind == REAL else on_integers
        return emit(f"{operation} {a}, {b.name}", FLAG if "cmp" in operation else a.kind, a.width)

    return method


def _both(on_integers: str, on_reals: str, least: str = INTEGER) -> tuple[Any, Any]:
    return _binary(on_integers, on_reals, least), _binary(on_integers, on_reals, least, swap=True)


class Value:
    """A number that is known only when the compiled code runs."""

    __slots__ = ("kind", "name", "width")

    def __init__(self, name: str, kind: str, width: int = 1) -> None:
        self.name, self.kind, self.width = name, kind, width

    @property
    def type(self) -> str:
        return type_of(self.kind, self.width)

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    __add__, __radd__ = _both("add", "fadd")
    __sub__, __rsub__ = _both("sub", "fsub")
    __mul__, __rmul__ = _both("mul", "fmul")
    __truediv__, __rtruediv__ = _both("", "fdiv", REAL)
    __floordiv__ = _binary("udiv", "", INTEGER)  # of whole numbers that are not negative
    __and__, __rand__ = _both("and", "", FLAG)
    __or__, __ror__ = _both("or", "", FLAG)
    __lt__, __gt__ = _both("icmp slt", "fcmp olt")
    __le__, __ge__ = _both("icmp sle", "fcmp ole")
    __eq__, __ne__ = _both("icmp eq", "fcmp oeq")[0], _both("icmp ne", "fcmp une")[0]
    __hash__ = object.__hash__

    def __neg__(self) -> Value:
        return emit(f"fneg {self}", REAL, self.width) if self.kind == REAL else 0 - self

    def __invert__(self) -> Value:
        return self == 0

    def __abs__(self) -> Value:
        return intrinsic("fabs", self)

    def __pow__(self, power: Number) -> Value:
        return self * self if type(power) is int and power == 2 else from_c("pow", self, power)

    def __mod__(self, other: Number) -> Value:
        rest = from_c("fmod", self, other)  # which has the sign of this, and Python's of the other
        return rest + select((rest != 0) & ((rest < 0) != (other < 0)), other, 0.0)

    def __bool__(self) -> NoReturn:
        raise TypeError("only a kernel or a helper can branch on a value")

    def __array_ufunc__(self, function: np.ufunc, _: str, *operands: Number) -> Number:
        plain = (x.item() if isinstance(x, np.generic | np.ndarray) else x for x in operands)
        name = function.__name__
        if name in _INTRINSICS:
            return intrinsic(name, *plain)
        if name in _OPERATORS:
            return _OPERATORS[name](*plain)
        return from_c({"arctan2": "atan2", "power": "pow"}.get(name, name), *plain)


_INTRINSICS = ("copysign", "floor", "rint", "sqrt")
_OPERATORS: dict[str, Callable[..., Number]] = {
    "add": operator.add,
    "degrees": lambda x: x * (180 / np.pi),
    "divide": operator.truediv,
    "equal": operator.eq,
    "greater": operator.gt,
    "isfinite": lambda x: abs(x) < np.inf,
    "isnan": lambda x: x != x,
    "less": operator.lt,
    "less_equal": operator.le,
    "multiply": operator.mul,
    "remainder": lambda a, b: lift(a) % b,
    "subtract": operator.sub,
}
