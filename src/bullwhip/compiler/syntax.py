"""Python's statements as LLVM's blocks. Expressions simply run, on values that write their IR.

A kernel may use assignments, ``if``, ``for`` over a range or an array, and calls. It has no
``while`` and no recursion, so every loop has a bound and no NaN can hang it. It allocates nothing.
A variable keeps the type of its first value.
"""

from __future__ import annotations

import ast
import builtins
import functools
import inspect
import operator
import sys
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar
from typing import cast as as_type

import numpy as np

from .ir_values import (
    FLAG,
    INTEGER,
    Function,
    Number,
    Value,
    cast,
    current,
    do,
    emit,
    label,
    lift,
    select,
    writing,
)
from .memory import Variable, Variables, View, converted, leaves, mapped, rebuilt, signature

F = TypeVar("F", bound=Callable[..., object])

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.Invert: operator.invert,
    ast.USub: operator.neg,
    ast.Not: lambda x: ~cast(x, FLAG),
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_BUILT_IN: dict[str, Any] = vars(builtins) | {
    "len": lambda x: x.shape[0] if isinstance(x, View) else len(x),
    "max": lambda a, b: select(b > a, b, a),
    "min": lambda a, b: select(b < a, b, a),
}


def helper(function: F, *, inline: bool = False) -> F:
    """Let kernels call a function that branches or loops. Outside them it stays plain Python.

    It also runs as plain Python on constant arrays, which unrolls its loops.
    """

    @functools.wraps(function)
    def called(*arguments: Any) -> Any:
        if writing.function is None or any(map(_is_constant, arguments)):
            return function(*arguments)
        return _call(function, arguments, inline)

    return as_type(F, called)


def inlined(function: F) -> F:
    """Make a `helper` for inner loops."""
    return helper(function, inline=True)


def _is_constant(x: object) -> bool:
    return (
        any(map(_is_constant, x)) if isinstance(x, tuple) else isinstance(x, np.ndarray | Variables)
    )


def _call(function: Callable[..., Any], arguments: Sequence[Any], inline: bool) -> Any:
    caller, given = current(), mapped(lift, tuple(arguments))
    key: Hashable = function, signature(given)
    if key not in caller.defined:
        writing.function = callee = Function(caller.declarations, caller.defined)
        try:
            own = mapped(lambda x: Value(callee.name(), x.kind, x.width), given)
            result = translate(function, own)
        finally:
            writing.function = caller
        name = f"{function.__name__}.{len(caller.defined)}"
        head = f"internal {_record(result)} @{name}({', '.join(map(str, leaves(own)))})"
        callee.define(name, head + (" alwaysinline" if inline else " noinline"))
        caller.defined[key] = name, result
    name, result = caller.defined[key]
    record = emit(
        f"call {_record(result)} @{name}({', '.join(map(str, leaves(given)))})", _record(result)
    )
    parts = enumerate(leaves(result))
    return rebuilt(result, (emit(f"extractvalue {record}, {i}", x.kind, x.width) for i, x in parts))


def _record(result: Any) -> str:
    return "{" + ", ".join(x.type for x in leaves(result)) + "}"


def translate(function: Callable[..., Any], arguments: Sequence[Any]) -> Any:
    """Write a function's body, and return a value of its result's type."""
    definition = _definitions(function.__module__)[function.__name__]
    body = _Body(function.__globals__)
    for parameter, value in zip(definition.args.args, arguments, strict=True):
        body.assign(ast.Name(parameter.arg), value)
    try:
        body.run(definition.body)
    except Exception as error:
        error.add_note(f"in {function.__name__}, at: {ast.unparse(body.statement).splitlines()[0]}")
        raise
    do("ret {} poison" if body.result is None else "unreachable")
    return body.result


@functools.cache
def _definitions(module: str) -> dict[str, ast.FunctionDef]:
    statements = ast.parse(inspect.getsource(sys.modules[module])).body
    return {x.name: x for x in statements if isinstance(x, ast.FunctionDef)}


def _jump(target: str, following: str | None = None) -> None:
    do(f"br label %{target}\n{following or target}:")


def _branch(holds: Number, then: str, otherwise: str) -> None:
    do(f"br {cast(holds, FLAG)}, label %{then}, label %{otherwise}\n{then}:")


class _Body:
    def __init__(self, outer: dict[str, Any]) -> None:
        self._outer, self._variables = outer, dict[str, Variable]()
        self._loops: list[tuple[str, str]] = []  # where `continue` and `break` go
        self.result: Any = None
        self.statement: ast.AST = ast.Pass()

    def run(self, statements: Sequence[ast.stmt]) -> None:
        for self.statement in statements:
            self._run(self.statement)

    def _run(self, statement: ast.AST) -> None:
        match statement:
            case ast.Expr(value):
                self.value(value)
            case ast.Assign(targets, value):
                found = self.value(value)
                for target in targets:
                    self.assign(target, found)
            case ast.AugAssign(target, operation, value):
                self.assign(target, self.value(ast.BinOp(target, operation, value)))
            case ast.If(test, body, otherwise):
                self._choose(self.value(test), lambda: self.run(body), lambda: self.run(otherwise))
            case ast.For(target, items, body, []):
                self._iterate(target, items, body)
            case ast.Break() | ast.Continue():
                again, after = self._loops[-1]
                _jump(after if isinstance(statement, ast.Break) else again, label())
            case ast.Return(value):
                self._return(None if value is None else self.value(value))
            case _:
                raise SyntaxError("a kernel cannot use this statement")

    def _return(self, value: Any) -> None:
        self.result = mapped(lift, value) if self.result is None else self.result
        kind = _record(self.result)
        record = Value("poison", kind)
        for i, part in enumerate(leaves(converted(value, self.result))):
            record = emit(f"insertvalue {record}, {part}, {i}", kind)
        do(f"ret {record}\n{label()}:")

    def _choose(self, holds: Number, first: Callable[[], Any], second: Callable[[], Any]) -> None:
        then, otherwise, after = label(), label(), label()
        _branch(holds, then, otherwise)
        first()
        _jump(after, otherwise)
        second()
        _jump(after)

    def _iterate(self, target: ast.expr, items: ast.expr, body: Sequence[ast.stmt]) -> None:
        match items:
            case ast.Call(ast.Name("range"), given):
                array, ends = None, [*map(self.value, given)]
            case _:
                array = self.value(items)
                ends = [array.shape[0]]
        start, stop, step = [0, *ends, 1] if len(ends) == 1 else [*ends, 1][:3]
        if not isinstance(step, int) or step == 0:
            raise SyntaxError("a kernel's loop needs a constant step that is not zero")
        start, stop = cast(start, INTEGER), cast(stop, INTEGER)
        following = Variable(start)
        following.set(start)
        again, inside, after = label(), label(), label()
        _jump(again)
        index = following.get()
        _branch(index > stop if step < 0 else index < stop, inside, after)
        following.set(index + step)
        self.assign(target, index if array is None else array[index])
        self._loops.append((again, after))
        self.run(body)
        self._loops.pop()
        _jump(again, after)

    def assign(self, target: ast.expr, value: Any) -> None:
        match target:
            case ast.Name(name):
                if name not in self._variables:
                    self._variables[name] = Variable(value)
                self._variables[name].set(value)
            case ast.Tuple(targets):
                for own, part in zip(targets, value, strict=True):
                    self.assign(own, part)
            case ast.Subscript(array, index):
                self.value(array)[self.value(index)] = value

    def value(self, node: ast.expr | None) -> Any:
        match node:
            case None:
                return None
            case ast.Constant(value):
                return mapped(lift, value) if isinstance(value, complex) else value
            case ast.Name(name) if name in self._variables:
                return self._variables[name].get()
            case ast.Name(name):
                return self._outer[name] if name in self._outer else _BUILT_IN[name]
            case ast.Attribute(owner, name):
                return getattr(self.value(owner), name)
            case ast.Subscript(array, index):
                return self.value(array)[self.value(index)]
            case ast.Slice(start, stop, step):
                return slice(*map(self.value, (start, stop, step)))
            case ast.Tuple(items):
                return tuple(map(self.value, items))
            case ast.Call(function, arguments, []):
                return self.value(function)(*map(self.value, arguments))
            case ast.UnaryOp(operation, operand):
                return _OPERATORS[type(operation)](self.value(operand))
            case ast.BinOp(left, operation, right):
                return _OPERATORS[type(operation)](self.value(left), self.value(right))
            case ast.Compare(left, operations, rights):
                sides = [*map(self.value, [left, *rights])]
                each = (_OPERATORS[type(x)](*sides[i : i + 2]) for i, x in enumerate(operations))
                return functools.reduce(operator.and_, each)
            case ast.BoolOp(operation, [first, *others]):
                rest = ast.BoolOp(operation, others) if len(others) > 1 else others[0]
                if isinstance(operation, ast.Or):
                    return self._either(first, ast.Constant(True), rest)
                return self._either(ast.UnaryOp(ast.Not(), first), ast.Constant(False), rest)
            case ast.IfExp(test, first, second):
                return self._either(test, first, second)
        raise SyntaxError("a kernel cannot use this expression")

    def _either(self, test: ast.expr, first: ast.expr, second: ast.expr) -> Any:
        """Evaluate one of two expressions, into a variable of the first one's type."""
        result = ast.Name(label())
        branches = (lambda x=x: self.assign(result, self.value(x)) for x in (first, second))
        self._choose(self.value(test), *branches)
        return self.value(result)
