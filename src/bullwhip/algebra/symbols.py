"""Symbols that record the arithmetic done on them.

Every expression carries a fingerprint: its value, modulo a 128-bit prime, at a random point. Two
expressions share a fingerprint only if they are the same function of the symbols (Schwartz-Zippel;
a false match has odds below 1e-20). So common subexpressions merge and whatever cancels is exactly
zero, with no algebra.
"""

from __future__ import annotations

import contextlib
import functools
import math
import numbers
import operator
import random
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..kernels import tape as op

Value = Any  # a number or an Expression: whatever plain arithmetic gives

PRIME = 2**128 - 159
SMALL = 2**31  # an expression that always equals an integer below this is folded to it
SYMBOL, CONSTANT = -1, -2
_BRANCHES = "`if`, min(), max(), round(), //, %, math.* or a lookup"


class NeedsNumberError(TypeError):
    """Code branched on a symbol, or passed it where only a number will do."""

    def __init__(self, expression: Expression, use: str = _BRANCHES) -> None:
        super().__init__(
            f"a step used a signal in {use}, which needs a plain number; use arithmetic, abs, "
            "np.where, np.minimum, np.maximum, np.clip, or NumPy's sign, sqrt, exp, log, sin, cos "
            "and tanh."
        )
        self.expression = expression
        if not expression.is_signal:
            expression.trace.refusal = self


class Trace:
    """The expressions of one recording."""

    def __init__(self) -> None:
        self._known: dict[int, Expression] = {}
        self._opaque: dict[tuple[int, ...], int] = {}
        self._random = random.Random(0)
        self.parameters: list[Expression] = []
        self.in_block = False
        self.refusal: NeedsNumberError | None = None

    @contextlib.contextmanager
    def running_blocks(self) -> Iterator[None]:
        """Mark the time in which blocks' own code has the symbols."""
        self.in_block, self.refusal = True, None
        try:
            yield
        finally:
            self.in_block = False
        if self.refusal:  # a block caught it, and went a way that a number would not
            raise self.refusal

    def parameter(self) -> Expression:
        """Return a new symbol that is constant in time. It is the programs' next argument."""
        self.parameters.append(self._intern(SYMBOL, self._random.randrange(PRIME)))
        return self.parameters[-1]

    def signal(self) -> Expression:
        """Return a new symbol that changes from period to period."""
        symbol = self._intern(SYMBOL, self._random.randrange(PRIME))
        symbol.is_signal = True
        return symbol

    def lift(self, value: Value) -> Expression:
        """Return ``value`` as an expression."""
        if isinstance(value, Expression):
            return value
        number = float(value)
        if not math.isfinite(number):
            raise ValueError(f"a step used the constant {number}; use a finite number.")
        constant = self._intern(CONSTANT, fingerprint(number))
        constant.value = number
        return constant

    def apply(self, operation: int, *operands: Value) -> Value:
        """Record one operation."""
        lifted = tuple(map(self.lift, operands))
        a, b = lifted[0].key, lifted[-1].key
        if operation == op.ADD:
            key = (a + b) % PRIME
        elif operation == op.SUB:
            key = (a - b) % PRIME
        elif operation == op.MUL:
            key = a * b % PRIME
        elif operation == op.DIV:
            if b == 0:
                raise ZeroDivisionError("division by zero")
            key = a * _reciprocal(b) % PRIME
        else:
            name = (operation, *(operand.key for operand in lifted))
            key = self._opaque.setdefault(name, self._random.randrange(PRIME))
        integer = small_integer(key)
        return self._intern(operation, key, lifted) if integer is None else integer

    def _intern(
        self, operation: int, key: int, operands: tuple[Expression, ...] = ()
    ) -> Expression:
        if key not in self._known:
            self._known[key] = Expression(self, operation, key, operands, len(self._known))
        return self._known[key]


@functools.lru_cache(1024)
def _reciprocal(key: int) -> int:
    return pow(key, -1, PRIME)


def fingerprint(value: Value) -> int:
    """Return the fingerprint of an expression or a number."""
    if isinstance(value, Expression):
        return value.key
    top, bottom = float(value).as_integer_ratio()
    return top * _reciprocal(bottom) % PRIME


def small_integer(key: int) -> int | None:
    """Return the integer that has this fingerprint, if a small one does."""
    return key if key < SMALL else key - PRIME if PRIME - key < SMALL else None


def is_zero(value: Value) -> bool:
    """Tell whether ``value`` is zero whatever the symbols are."""
    return value.key == 0 if isinstance(value, Expression) else value == 0


def ancestry(expressions: Iterable[Expression]) -> list[Expression]:
    """Return the expressions and all they are made from, operands first."""
    found = {expression.serial: expression for expression in expressions}
    pending = list(found.values())
    while pending:
        for operand in pending.pop().operands:
            if operand.serial not in found:
                found[operand.serial] = operand
                pending.append(operand)
    return [found[serial] for serial in sorted(found)]


def _method(operation: int, *, swap: bool = False, negate: bool = False) -> Any:
    def method(self: Expression, other: Value) -> Value:
        if not isinstance(other, Expression | int | float | numbers.Real | np.bool_):
            return NotImplemented
        result = self.trace.apply(operation, *((other, self) if swap else (self, other)))
        return 1 - result if negate else result

    return method


class Expression:
    """A recorded value. It supports arithmetic, comparisons and the common NumPy functions."""

    __slots__ = ("is_signal", "key", "operands", "operation", "serial", "trace", "value")

    def __init__(
        self, trace: Trace, operation: int, key: int, operands: tuple[Expression, ...], serial: int
    ) -> None:
        self.trace, self.operation, self.key = trace, operation, key
        self.operands, self.serial, self.value = operands, serial, math.nan
        self.is_signal: bool = any(operand.is_signal for operand in operands)

    __add__ = __radd__ = _method(op.ADD)
    __mul__ = __rmul__ = _method(op.MUL)
    __sub__, __rsub__ = _method(op.SUB), _method(op.SUB, swap=True)
    __truediv__, __rtruediv__ = _method(op.DIV), _method(op.DIV, swap=True)
    __rpow__ = _method(op.POW, swap=True)
    # A condition is 1 or 0.
    __lt__, __ge__ = _method(op.LESS), _method(op.LESS, negate=True)
    __gt__, __le__ = _method(op.LESS, swap=True), _method(op.LESS, swap=True, negate=True)
    __eq__, __ne__ = _method(op.EQUAL), _method(op.EQUAL, negate=True)
    __and__ = __rand__ = _method(op.MIN)
    __or__ = __ror__ = _method(op.MAX)

    def __hash__(self) -> int:
        if self.trace.in_block:  # a block's lookup would miss, and silently take its default
            raise NeedsNumberError(self)
        return self.serial

    @property  # type: ignore[misc]
    def __class__(self) -> type:  # what isinstance() falls back on
        return float if self.trace.in_block else Expression

    def __repr__(self) -> str:
        if self.trace.in_block and not self.is_signal:
            raise NeedsNumberError(self)
        return f"<symbol {self.serial}>"

    def __invert__(self) -> Value:
        return 1 - self

    def __neg__(self) -> Value:
        return 0 - self

    def __pos__(self) -> Value:
        return self

    def __abs__(self) -> Value:
        return self.trace.apply(op.ABS, self)

    def __pow__(self, power: Value) -> Value:
        if isinstance(power, Expression) or power != int(power):
            return self.trace.apply(op.POW, self, power)
        if power <= 0:
            return 1 / self**-power if power else 1
        half = self ** (int(power) // 2)
        return half * half * (self if power % 2 else 1)

    def _refuse(self, *_: Any) -> Any:
        raise NeedsNumberError(self)

    __bool__ = __float__ = __int__ = __index__ = __complex__ = __round__ = _refuse
    __floordiv__ = __rfloordiv__ = __mod__ = __rmod__ = _refuse

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Value, **options: Any) -> Value:
        name = ufunc.__name__
        if method != "__call__" or options or name not in _FUNCTIONS | _OPERATORS:
            raise NeedsNumberError(self, f"np.{name}")
        if any(np.ndim(x) for x in operands if not isinstance(x, Expression)):
            return np.frompyfunc(ufunc, ufunc.nin, 1)(*(np.array(x, object) for x in operands))
        if name in _FUNCTIONS:
            return self.trace.apply(_FUNCTIONS[name], *operands)
        return _OPERATORS[name](*(x if isinstance(x, Expression) else float(x) for x in operands))

    def __array_function__(self, function: Any, _: Any, operands: Any, options: Any) -> Value:
        if function is np.where:
            if isinstance(operands[0], Expression):
                return self.trace.apply(op.WHERE, *operands)
            return operands[1] if operands[0] else operands[2]
        if function is np.clip and len(operands) == 3:
            value, low, high = operands
            value = value if low is None else np.maximum(value, low)
            return value if high is None else np.minimum(value, high)
        raise NeedsNumberError(self, f"np.{function.__name__}")


numbers.Real.register(Expression)  # for np.isscalar and the like

_FUNCTIONS: dict[str, Any] = {
    "absolute": op.ABS,
    "cos": op.COS,
    "exp": op.EXP,
    "log": op.LOG,
    "logical_and": op.MIN,
    "logical_or": op.MAX,
    "maximum": op.MAX,
    "minimum": op.MIN,
    "sin": op.SIN,
    "sqrt": op.SQRT,
    "tanh": op.TANH,
}
_OPERATORS: dict[str, Any] = {
    "add": operator.add,
    "bitwise_and": operator.and_,
    "bitwise_or": operator.or_,
    "divide": operator.truediv,
    "equal": operator.eq,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "less": operator.lt,
    "less_equal": operator.le,
    "logical_not": operator.invert,
    "multiply": operator.mul,
    "negative": operator.neg,
    "not_equal": operator.ne,
    "power": operator.pow,
    "sign": lambda x: (x > 0) - (x < 0),
    "square": lambda x: x * x,
    "subtract": operator.sub,
}
