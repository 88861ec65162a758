"""Symbols that record the arithmetic done on them.

Every expression carries a fingerprint: its value, modulo a 128-bit prime, at a random point. Two
expressions share a fingerprint only if they are the same function of the symbols (Schwartz-Zippel;
a false match has odds below 1e-20). So common subexpressions merge and whatever cancels is exactly
zero, with no algebra.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import math
import numbers
import operator
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from . import operations as op

PRIME = 2**128 - 159
SMALL = 2**31  # an expression that always equals an integer below this is folded to it
SYMBOL, CONSTANT = -1, -2
SUPPORTED = (
    "use arithmetic, comparisons, abs, round, %, np.where, np.minimum, np.maximum, np.clip, or "
    "NumPy's logical functions, ceil, floor, sign, sqrt, exp, log, sin, cos and tanh"
)


class NeedsNumberError(TypeError):
    """Code branched on a symbol, or passed it where only a number will do."""

    def __init__(self, expression: Expression, use: str, remedy: str = SUPPORTED) -> None:
        super().__init__(f"used a signal in {use}, which needs a plain number; {remedy}.")
        self.expression = expression.trace.lift(expression)
        expression.trace.refusal = self

    @staticmethod
    def behind(error: BaseException | None) -> NeedsNumberError | None:
        """Return the refusal that caused an error, which NumPy may have wrapped in its own."""
        if error is None or isinstance(error, NeedsNumberError):
            return error
        return NeedsNumberError.behind(error.__cause__)


class NotFiniteError(TypeError, ValueError):
    """Code combined a symbol with NaN or infinity, as SciPy's distributions do."""


class HiddenStateError(ValueError):
    """Code gave different results for the same arguments."""

    def __init__(self, who: str = "a step") -> None:
        super().__init__(
            f"{who} keeps hidden state or draws random numbers, so its result does not follow "
            "from its arguments. Name all that it remembers in `states` and return it with the "
            "next state; add noise with disturbances={'order': bw.ARIMA(sigma=...)}."
        )


class Trace:
    """The expressions of one recording."""

    def __init__(self) -> None:
        self._known: dict[int, Expression] = {}
        self.signals = 0  # how many have been made
        self.parameters: list[Expression] = []
        self.known_parameters = 0  # the first so many could be given as numbers instead
        self.integers: list[Expression] = []  # the parameters that stand for whole numbers
        self.reals: list[int] = []  # the places of the real ones that were not given as numbers
        self.delays: dict[int, Expression] = {}  # the parameters that are lengths, by serial
        self.lookups: list[Any] = []  # the gains that depend on such lengths
        self.in_block = False
        self.refusal: NeedsNumberError | None = None

    def __len__(self) -> int:
        return len(self._known)

    @contextlib.contextmanager
    def running_blocks(self) -> Iterator[None]:
        """Mark the time in which blocks' own code has the symbols."""
        outer, self.in_block, self.refusal = self.in_block, True, None
        try:
            yield
        finally:
            self.in_block = outer
        if refusal := self.refusal:  # a block caught it, and went a way that a number would not
            self.refusal = None
            raise refusal

    def parameter(self) -> Expression:
        """Return a new symbol that is constant in time. It is the programs' next argument."""
        self.parameters.append(self._intern(SYMBOL, _scramble(CONSTANT, len(self.parameters))))
        return self.parameters[-1]

    def places(self, symbols: Iterable[Expression]) -> list[int]:
        """Return some parameters' places among a program's arguments."""
        places = {x.serial: i for i, x in enumerate(self.parameters)}
        return [places[x.serial] for x in symbols]

    def signal(self) -> Expression:
        """Return a new symbol that changes from period to period."""
        self.signals += 1
        symbol = self._intern(SYMBOL, _scramble(SYMBOL, self.signals))
        symbol.is_signal = True
        return symbol

    def lift(self, value: Value) -> Expression:
        """Return ``value`` as an expression."""
        if isinstance(value, Expression):
            if value.trace is not self:  # it was kept from an earlier recording
                raise HiddenStateError
            return value.plain if type(value) is _Typed else value
        if type(value) is int and (known := self._known.get(value % PRIME)) is not None:
            return known
        if isinstance(value, np.ndarray) and not value.ndim:  # NumPy wraps a lone symbol so
            return self.lift(value.item())
        number = float(value)
        if not math.isfinite(number):
            raise NotFiniteError(f"a step used the constant {number}; use a finite number.")
        constant = self._intern(CONSTANT, fingerprint(number))
        constant.value = number
        return constant

    def apply(self, operation: int, *operands: Value) -> Value:
        """Record one operation."""
        if operation in _TAKE_INFINITY and any(map(_is_infinite, operands)):
            idle = {op.MAX: -math.inf, op.MIN: math.inf}.get(operation)
            kept = [x for x in operands if not (_is_infinite(x) and x == idle)]
            if 0 < len(kept) < len(operands):
                return kept[0]
            operands = tuple(self._infinity(x) if _is_infinite(x) else x for x in operands)
        lifted = tuple(
            [x if type(x) is Expression and x.trace is self else self.lift(x) for x in operands]
        )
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
            key = _scramble(operation, *(operand.key for operand in lifted))
        if not SMALL <= key <= PRIME - SMALL:
            return key if key < SMALL else key - PRIME
        known = self._known.get(key)
        return self._intern(operation, key, lifted) if known is None else known

    def _infinity(self, value: Value) -> Expression:
        """Return an infinite constant. It has no fingerprint, and so takes no arithmetic."""
        constant = self._intern(CONSTANT, _scramble(CONSTANT, CONSTANT, value > 0))
        constant.value = float(value)
        return constant

    def _intern(
        self, operation: int, key: int, operands: tuple[Expression, ...] = ()
    ) -> Expression:
        if key not in self._known:
            self._known[key] = Expression(self, operation, key, operands, len(self._known))
        return self._known[key]


def _is_infinite(value: Value) -> bool:
    return not isinstance(value, Expression) and isinstance(value, float) and math.isinf(value)


@functools.lru_cache(2**14)
def _scramble(*name: int) -> int:
    """Return a random point that depends only on ``name``, and so is the same in every trace."""
    return int.from_bytes(hashlib.blake2b(repr(name).encode(), digest_size=16).digest()) % PRIME


@functools.lru_cache(1024)
def _reciprocal(key: int) -> int:
    return pow(key, -1, PRIME)


def fingerprint(value: Value) -> int:
    """Return the fingerprint of an expression or a number."""
    if isinstance(value, Expression):
        return value.key
    top, bottom = float(value).as_integer_ratio()
    return top * _reciprocal(bottom) % PRIME


def is_zero(value: Value) -> bool:
    """Tell whether ``value`` is zero whatever the symbols are."""
    return value.key == 0 if isinstance(value, Expression) else value == 0


def ancestry(expressions: Iterable[Expression], known: Container[int] = ()) -> list[Expression]:
    """Return the expressions and all they are made from, operands first, bar ``known`` serials."""
    found = {expression.serial: expression for expression in expressions}
    pending = list(found.values())
    while pending:
        for operand in pending.pop().operands:
            if operand.serial not in found and operand.serial not in known:
                found[operand.serial] = operand
                pending.append(operand)
    return [found[serial] for serial in sorted(found)]


def _method(operation: int, *, swap: bool = False, negate: bool = False) -> Callable[..., Value]:
    def method(self: Expression, other: Value) -> Value:
        if not isinstance(other, _OPERANDS):
            return NotImplemented
        apply = self.trace.apply
        result = apply(operation, other, self) if swap else apply(operation, self, other)
        if negate:
            result = apply(op.SUB, 1, result)
        if not self.trace.in_block:
            return result
        from_numpy = _is_from_numpy(self) or _is_from_numpy(other)
        of_booleans = _is_boolean(self) and _is_boolean(other)
        if of_booleans and from_numpy and operation in (op.ADD, op.SUB):
            remedy = "NumPy makes True + True into True, so write a | b for that, or 1 * a + b"
            raise NeedsNumberError(self, "a sum of NumPy's booleans", remedy)
        is_logical = operation in (op.MIN, op.MAX) or (operation == op.MUL and from_numpy)
        is_boolean = operation in _COMPARISONS or (of_booleans and is_logical)
        return _typed(result, from_numpy, is_boolean)

    return method


class Expression:
    """A recorded value. It supports arithmetic, comparisons and the common NumPy functions."""

    __slots__ = ("is_signal", "key", "operands", "operation", "serial", "trace", "value")

    def __init__(
        self, trace: Trace, operation: int, key: int, operands: tuple[Expression, ...], serial: int
    ) -> None:
        self.trace, self.operation, self.key = trace, operation, key
        self.operands, self.serial, self.value = operands, serial, math.nan
        self.is_signal = False
        for operand in operands:
            self.is_signal |= operand.is_signal

    __add__ = __radd__ = _method(op.ADD)
    __mul__ = __rmul__ = _method(op.MUL)
    __sub__, __rsub__ = _method(op.SUB), _method(op.SUB, swap=True)
    __truediv__, __rtruediv__ = _method(op.DIV), _method(op.DIV, swap=True)
    __rpow__ = _method(op.POW, swap=True)
    # A condition is 1 or 0.
    __lt__, __gt__ = _method(op.LESS), _method(op.LESS, swap=True)
    __le__, __ge__ = _method(op.AT_MOST), _method(op.AT_MOST, swap=True)
    __eq__, __ne__ = _method(op.EQUAL), _method(op.EQUAL, negate=True)  # type: ignore[assignment]
    __and__ = __rand__ = _method(op.MIN)
    __or__ = __ror__ = _method(op.MAX)
    __xor__ = __rxor__ = __ne__

    def __hash__(self) -> int:
        if self.trace.in_block:  # a block's lookup would miss, and silently take its default
            raise NeedsNumberError(self, "a lookup")
        return self.serial

    @property  # type: ignore[misc]
    def __class__(self) -> type:  # what isinstance() falls back on
        return float if self.trace.in_block else Expression

    def __repr__(self) -> str:
        if self.trace.in_block and not self.is_signal:
            raise NeedsNumberError(self, "text")
        return f"<symbol {self.serial}>"

    def __deepcopy__(self, memo: object) -> Expression:
        return self  # it cannot change, and a copy would belong to no recording

    def __invert__(self) -> Value:
        return _typed(1 - self, _is_from_numpy(self), _is_boolean(self))

    def __neg__(self) -> Value:
        return 0 - self

    def __pos__(self) -> Value:
        return self

    def __abs__(self) -> Value:
        return _typed(self.trace.apply(op.ABS, self), _is_from_numpy(self), False)

    def __pow__(self, power: Value) -> Value:
        if isinstance(power, Expression) or power != int(power):
            from_numpy = _is_from_numpy(self) or _is_from_numpy(power)
            return _typed(self.trace.apply(op.POW, self, power), from_numpy, False)
        if power <= 0:
            return 1 / self**-power if power else 1
        half = self ** (int(power) // 2)
        return half * half * (self if power % 2 else 1)

    def __mod__(self, other: Value) -> Value:
        return _rounded(op.REMAINDER, self, other)

    def __rmod__(self, other: Value) -> Value:
        return _rounded(op.REMAINDER, other, self)

    def __floordiv__(self, other: Value) -> Value:
        return _quotient(self, other)

    def __rfloordiv__(self, other: Value) -> Value:
        return _quotient(other, self)

    def __divmod__(self, other: Value) -> tuple[Value, Value]:
        return self // other, self % other

    def __floor__(self) -> Value:
        return _rounded(op.FLOOR, self)

    def __ceil__(self) -> Value:
        return -_rounded(op.FLOOR, -self)

    def __trunc__(self) -> Value:
        return np.sign(self) * _rounded(op.FLOOR, abs(self))

    def __round__(self, decimals: int | None = None) -> Value:
        scale = 10 ** abs(decimals or 0)
        if (decimals or 0) < 0:
            return _rounded(op.ROUND, self / scale) * scale
        return _rounded(op.ROUND, self * scale) / scale

    def __bool__(self) -> NoReturn:
        raise NeedsNumberError(self, "`if`, `and`, `or`, min() or max()")

    def __float__(self) -> NoReturn:
        remedy = f"collect signals in a list, not in np.zeros or np.empty, and {SUPPORTED}"
        raise NeedsNumberError(self, "float(), int(), math.*, an index or a float array", remedy)

    __int__ = __index__ = __complex__ = __float__

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *operands: Value, **options: object
    ) -> Value:
        name = ufunc.__name__
        if "out" in options:
            raise NeedsNumberError(self, "a float array", "write x = x + y in place of x += y")
        if method != "__call__" or options or name not in _FUNCTIONS | _OPERATORS:
            raise NeedsNumberError(self, f"np.{name}")
        if _any_array(operands):
            return _each(ufunc, operands)
        if name in _FUNCTIONS:
            result = self.trace.apply(_FUNCTIONS[name], *operands)
            return _typed(result, True, all(map(_is_boolean, operands)))
        result = _OPERATORS[name](*map(_given_to_numpy, operands))
        return _typed(result, True, _is_boolean(result))

    def __array_function__(
        self,
        function: Callable[..., Value],
        _: object,
        operands: Sequence[Value],
        options: Mapping[str, Value],
    ) -> Value:
        if function is np.where:
            if _any_array(operands):
                return _each(np.where, operands)
            if isinstance(operands[0], Expression):
                result = self.trace.apply(op.WHERE, *operands)
                return _typed(result, True, all(map(_is_boolean, operands[1:])))
            return operands[1] if operands[0] else operands[2]
        if function not in _ARRAY_FUNCTIONS:
            raise NeedsNumberError(self, f"np.{function.__name__}")
        return _typed(_ARRAY_FUNCTIONS[function](*operands, **options), True, False)


Value = float | Expression  # a number, or the symbol that stands for one


class _Typed(Expression):
    """An expression in a block's hands, which knows what type a number in its place would have.

    Python adds two booleans up, and NumPy takes their "or". Nothing else depends on the type.
    """

    __slots__ = ("from_numpy", "is_boolean", "plain")

    def __init__(self, plain: Expression, from_numpy: bool, is_boolean: bool) -> None:
        super().__init__(plain.trace, plain.operation, plain.key, plain.operands, plain.serial)
        self.is_signal, self.value = plain.is_signal, plain.value
        self.plain, self.from_numpy, self.is_boolean = plain, from_numpy, is_boolean


def _typed(value: Value, from_numpy: bool, is_boolean: bool) -> Value:
    if isinstance(value, Expression) and value.trace.in_block and (from_numpy or is_boolean):
        return _Typed(value.trace.lift(value), from_numpy, is_boolean)
    return value


def _is_from_numpy(value: Value) -> bool:
    return value.from_numpy if type(value) is _Typed else isinstance(value, np.generic)


def _is_boolean(value: Value) -> bool:
    return value.is_boolean if type(value) is _Typed else type(value) in (bool, np.bool_)


def _given_to_numpy(value: Value) -> Value:
    if isinstance(value, Expression):
        return _typed(value, True, _is_boolean(value))
    return bool(value) if np.asarray(value).dtype == bool else float(value)


def untyped(value: Value) -> Value:
    """Return what a block gave, as the recording knows it."""
    return value.plain if type(value) is _Typed else value


numbers.Real.register(Expression)  # for np.isscalar and the like
_OPERANDS = Expression, int, float, numbers.Real, np.bool_
_COMPARISONS = op.LESS, op.AT_MOST, op.EQUAL
_TAKE_INFINITY = frozenset([op.MIN, op.MAX, op.WHERE, *_COMPARISONS])


def _rounded(operation: int, *operands: Value) -> Value:
    """Record a rounding. That of a model's parameters is left to Python, to round as it does."""
    given = [x for x in operands if isinstance(x, Expression)]
    trace = given[0].trace
    if not any(x.is_signal for x in given):
        used = {x.serial for x in ancestry(given) if x.operation == SYMBOL}
        if used and used <= {x.serial for x in trace.parameters[: trace.known_parameters]}:
            raise NeedsNumberError(given[0], "a rounding")
    return _typed(trace.apply(operation, *operands), any(map(_is_from_numpy, operands)), False)


def _quotient(a: Value, b: Value) -> Value:
    return round((a - a % b) / b)  # as Python does: 1 // 0.1 is 9


def _any_array(operands: Sequence[Value]) -> bool:
    return any(np.ndim(x) for x in operands if not isinstance(x, Expression))


def _each(function: Callable[..., object], operands: Sequence[Value]) -> Value:
    return np.frompyfunc(function, len(operands), 1)(*(np.array(x, object) for x in operands))


def _clip(a: Any, a_min: Any = None, a_max: Any = None, **ends: Any) -> Value:
    """Limit a value, as ``np.clip`` does."""
    if (low := ends.get("min", a_min)) is not None:
        a = np.maximum(a, low)
    if (high := ends.get("max", a_max)) is not None:
        a = np.minimum(a, high)
    return a


_FUNCTIONS = {
    "absolute": op.ABS,
    "cos": op.COS,
    "exp": op.EXP,
    "fabs": op.ABS,
    "log": op.LOG,
    "maximum": op.MAX,
    "minimum": op.MIN,
    "sin": op.SIN,
    "sqrt": op.SQRT,
    "tanh": op.TANH,
}
_OPERATORS: dict[str, Callable[..., Value]] = {
    "add": operator.add,
    "bitwise_and": operator.and_,
    "bitwise_or": operator.or_,
    "bitwise_xor": operator.xor,
    "ceil": math.ceil,
    "divide": operator.truediv,
    "equal": operator.eq,
    "floor": math.floor,
    "floor_divide": operator.floordiv,
    "fmod": lambda a, b: np.sign(a) * (abs(a) % abs(b)),
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "invert": operator.invert,
    "isnan": lambda a: a != a,
    "less": operator.lt,
    "less_equal": operator.le,
    "logical_and": lambda a, b: (a != 0) & (b != 0),
    "logical_not": lambda a: a == 0,
    "logical_or": lambda a, b: (a != 0) | (b != 0),
    "logical_xor": lambda a, b: (a != 0) ^ (b != 0),
    "multiply": operator.mul,
    "negative": operator.neg,
    "not_equal": operator.ne,
    "power": operator.pow,
    "remainder": operator.mod,
    "rint": round,
    "sign": lambda a: 1 * (a > 0) - (a < 0),
    "square": lambda a: a * a,
    "subtract": operator.sub,
    "trunc": math.trunc,
}
_ARRAY_FUNCTIONS: dict[Callable[..., Value], Callable[..., Value]] = {
    np.around: lambda a, decimals=0: round(a, decimals),
    np.clip: _clip,
    np.round: lambda a, decimals=0: round(a, decimals),
}
