"""Checks on users' code, which can change between calls, hide state or draw random numbers.

A model lists the parts that hold such code in ``_custom_parts()``. Recording them again on symbols
takes microseconds, and shows any change to a global, a class attribute or a helper function.
"""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import inspect
import pickle
import random
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..arithmetic.symbols import HiddenStateError, Trace, Value
from ..recording.equations import Equations
from .paths import Parameters, derived, replaced

REPEATS = 400  # calls that must agree, so that a counter or a rare random branch shows
MAX_OPERATIONS = 40_000  # in all those calls

T = TypeVar("T")
Models = Callable[[Trace], Sequence[object]]

_repeated: set[tuple[type, int, Hashable]] = set()  # the code that has passed all the repeats


class Part(NamedTuple):
    """A user's block, its dynamics, and its initial state as a function of the level."""

    block: object
    record: Callable[[Trace], Equations]
    initial: Callable[[Value], Sequence[Value]]

    def fingerprint(self, trace: Trace) -> Hashable:
        equations = self.record(trace)
        values = equations.results
        for level in (trace.signal(), 100.0):  # not every analysis needs the initial state
            with contextlib.suppress(Exception), trace.running_blocks():
                values += map(trace.lift, self.initial(level))
                break
        keys = [value.key for value in values]
        return tuple(equations.state_names), getattr(self.block, "real_units", None), *keys


def _parts(models: Models, trace: Trace) -> Iterator[Part]:
    # Code that fails here fails again in any analysis that needs it, and is reported there.
    with contextlib.suppress(Exception):
        for root in models(trace):
            for model in root.values() if isinstance(root, Mapping) else [root]:
                yield from getattr(model, "_custom_parts", tuple)()


def fingerprint(models: Models) -> Hashable:
    """Return what the models' code does now, in a form that is the same in every process."""
    trace = Trace()
    found: list[Hashable] = []
    for part in _parts(models, trace):
        try:
            found.append(part.fingerprint(trace))
        except Exception as error:
            found.append(type(error).__name__)
    return tuple(found)


def require_repeatable(models: Models, code: Hashable) -> None:
    """Raise if a part's result depends on anything that changes from one call to the next."""
    trace = Trace()
    for position, part in enumerate(_parts(models, trace)):
        key = type(part.block), position, code
        try:
            repeatable = _is_repeatable(part, trace, 1 if key in _repeated else REPEATS)
        except HiddenStateError:
            repeatable = False
        except Exception:
            continue
        if not repeatable:
            raise HiddenStateError(type(part.block).__name__)
        _repeated.add(key)


def _is_repeatable(part: Part, trace: Trace, repeats: int) -> bool:
    """Call the code on one set of signals and on another in turn, and compare."""
    first = trace.signals
    expected = part.fingerprint(trace), part.fingerprint(trace)
    memories = []
    for done in range(max(min(repeats, MAX_OPERATIONS // len(trace)) // 2, 1)):
        trace.signals = first
        if (part.fingerprint(trace), part.fingerprint(trace)) != expected:
            return False
        if repeats > 1 and done < 4:
            memories.append(_memory(part.block))
    # A cache stops changing, and another thread seldom draws during every call.
    return len(memories) < 4 or len(set(memories)) < 4


def _memory(block: object) -> bytes:
    """Return a block's own attributes, and the states of the random generators in its reach."""
    reach: list[object] = [*derived(block).values()]
    held: list[object] = [repr(reach), random.getstate(), np.random.get_state()]  # noqa: NPY002
    for member in (value for cls in type(block).__mro__ for value in vars(cls).values()):
        reach += [member, *_read_by(member)]
    for value in (*reach, *getattr(block, "__dict__", {}).values()):
        if isinstance(value, np.random.Generator):
            held.append(value.bit_generator.state)
        elif isinstance(value, np.random.RandomState | random.Random):
            held.append(value.__getstate__())
    return pickle.dumps(held)


def _read_by(function: object) -> Iterable[object]:
    if not inspect.isfunction(function):
        return ()
    variables = inspect.getclosurevars(function)
    return *variables.nonlocals.values(), *variables.globals.values()


def pinned(parameters: Parameters) -> frozenset[int]:
    """Return the parameters of blocks that their constructor would now build differently.

    Such a block has to be used as it stands, and not built again on symbols.
    """
    stale = []
    for path, block in parameters.custom.items():
        if own := derived(block):
            again = derived(dataclasses.replace(block))  # type: ignore[type-var]
            if any(_differ(own.get(name), value) for name, value in again.items()):
                stale.append(path and path + ".")
    return frozenset(i for i, path in enumerate(parameters.paths) if path.startswith(tuple(stale)))


def _differ(old: object, new: object) -> bool:
    """Compare numbers and collections of them. Other objects cannot be told apart."""
    try:
        return not np.array_equal(np.array(old, float), np.array(new, float), equal_nan=True)
    except (TypeError, ValueError):
        return isinstance(old, str | dict) and repr(old) != repr(new)


def trial_copy(block: T) -> T:
    """Return a copy of a user's block to try out, so that no trial call reaches their object.

    A field that cannot be copied, such as a lock or an open connection, is shared.
    """
    twin, memo = copy.copy(block), dict[int, object]()
    for name, value in [*getattr(twin, "__dict__", {}).items()]:
        with contextlib.suppress(TypeError, pickle.PicklingError):
            vars(twin)[name] = copy.deepcopy(value, memo)
    return twin


def trial_copies(parameters: Parameters) -> dict[str, Any]:
    """Return some trees with a `trial_copy` of each user's block."""
    copies = {
        id(block): trial_copy(block)
        for block in {id(x): x for x in parameters.custom.values()}.values()
    }
    changes = {path: copies[id(block)] for path, block in parameters.custom.items()}
    return {name: replaced(x, changes, name, check=False) for name, x in parameters.roots.items()}
