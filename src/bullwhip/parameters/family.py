"""A model at one point or a million, split into groups that can share a compiled program."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, Self, TypeVar, cast

import numpy as np

from ..arithmetic.symbols import NeedsNumberError, Trace, ancestry
from ..recording.arguments import Arguments, Array, Mesh
from ..support.errors import UnstableError
from ..support.locks import RenewedAfterFork
from . import custom_code
from .paths import Parameters, replaced

T = TypeVar("T")
Build = Callable[..., T]  # (trace, *models with symbolic parameters, *options) -> compiled

# Traced as constants: such a gain can freeze a state, and so remove a pole.
EXACT = (0.0, 1.0, np.inf)
CACHE_SIZE = 4096

Where = slice | Array  # some of a family's points
Constants = tuple[float | None, ...]  # each parameter's value, or None where it is a symbol

_NO_ROWS, _ONE_POINT = np.empty(0, np.int64), np.empty((0, 1))
_programs: OrderedDict[Hashable, Any] = OrderedDict()
_needs: dict[Hashable, _Needs] = {}
_recording = RenewedAfterFork()  # a fork cannot wait for it, as a user's code may take any time


class _RetraceError(Exception):
    """More parameters turned out to be needed as numbers."""


class _Needs(NamedTuple):
    """The parameters that a build needs as numbers, and the integers that it takes as symbols."""

    numbers: frozenset[int]
    free: frozenset[int]


class _Refused(NamedTuple):
    """What stands for a program that cannot take some free integers as symbols."""

    integers: frozenset[int]


class _Alike(NamedTuple):
    """Subtrees of one shape: the first as a family, and ``places[number, subtree]``."""

    family: Family
    members: list[int]
    places: Array


class Assembly(NamedTuple):
    """A model made of several subtrees, whose numbers stand in the order of ``paths``."""

    paths: tuple[str, ...]
    build: Callable[..., object]


class _Local(dict[Hashable, Any]):
    """Programs that stay in this process: a pickle of them is empty."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Local, ()


class Family:
    """Named models, at their own parameter values or, through `at`, at many.

    A user's code can change between calls, so its fingerprint is part of each program's key.
    """

    def __init__(self, roots: Mapping[str, object]) -> None:
        self.roots = roots
        self.parameters = Parameters(roots)
        self.arguments = Arguments(np.array(self.parameters.values, float), _NO_ROWS, _ONE_POINT)
        self._pinned: frozenset[int] = frozenset()
        self._code: Hashable = None
        self._alike: dict[tuple[str | Assembly, ...], list[_Alike]] = {}
        self._general = _Local()  # for any values of some rows, which a search asks for many times
        self._free_by_build, self._copies = _Local(), _Local()
        if self.parameters.custom:
            self._pinned = custom_code.pinned(self.parameters)
            self._own = self._constants(self.parameters.values, self._pinned)
            self._code = self._fingerprint(self._own)
            self._codes = {self._own: self._code}

    def at(self, points: Mapping[str, Array], size: int) -> Self:
        """Return the family at ``size`` points. Paths that its models lack are passed over."""
        if type(points) is Mesh and None not in (own := [*map(self.parameters.places.get, points)]):
            return self._varied(np.array(own), points)
        rows = {i: points[path] for i, path in enumerate(self.parameters.paths) if path in points}
        varying = np.array(list(rows.values()), float).reshape(len(rows), size)
        return self._varied(np.array(list(rows), np.int64), varying)

    def _varied(self, rows: Array, varying: Array | Mesh) -> Self:
        family = object.__new__(type(self))
        vars(family).update(vars(self))
        family.arguments = Arguments(self.arguments.fixed, rows, varying)
        return family

    @property
    def size(self) -> int:
        return self.arguments.points

    def compiled(self, build: Build[T], *options: Hashable) -> T:
        """Return what ``build`` makes of the models as they stand."""
        while True:
            try:
                return self._at_own_values(build, options, self._needs(build))
            except _RetraceError:
                continue

    def gather(
        self,
        compute: Callable[[T, Arguments, Where], Mapping[str, Array]],
        build: Build[T],
        *options: Hashable,
    ) -> dict[str, Array]:
        """Join ``compute(compiled, arguments, where)`` over the groups, with points first.

        A point whose model divides by zero is NaN, or False. If all do, that is an error.
        """
        at = self.arguments
        general = self._general.get((build, options, at.rows.tobytes()))
        if general is not None and not any(at.ever(_is_exact)):
            return dict(compute(general, at, slice(None)))
        while True:
            try:
                return self._gather(compute, build, options, self._needs(build))
            except _RetraceError:
                continue

    def gather_each(
        self,
        paths: Sequence[str | Assembly],
        compute: Callable[[T, Arguments, Where], Mapping[str, Array]],
        build: Build[T],
        *options: Hashable,
    ) -> dict[str, Array]:
        """`gather` over some subtrees, each as a model of its own, as ``[point, subtree, ...]``.

        Subtrees of one shape are points of one family, so a thousand of them are traced once.
        """
        if (key := tuple(paths)) not in self._alike:
            self._alike[key] = self._sorted_by_shape(key)
        (fixed, rows, _), varying = self.arguments, self.arguments.varying
        row_of = np.full(len(fixed), -1)
        row_of[rows] = np.arange(len(rows))
        found: dict[str, Array] = {}
        for family, members, places in self._alike[key]:
            own, given = fixed[places], row_of[places]
            (moving,) = ((given >= 0) | (own != own[:, :1])).any(axis=1).nonzero()
            table = np.repeat(own[moving, :, None], self.size, axis=2)
            table[given[moving] >= 0] = varying[given[given >= 0]]
            points = family._varied(moving, table.reshape(len(moving), len(members) * self.size))
            for name, part in points.gather(compute, build, *options).items():
                part = part.reshape(len(members), self.size, *part.shape[1:]).swapaxes(0, 1)
                if len(members) == len(paths):
                    found[name] = part
                    continue
                if name not in found:
                    found[name] = np.empty((self.size, len(paths), *part.shape[2:]), part.dtype)
                found[name][:, members] = part
        return found

    def _sorted_by_shape(self, paths: Sequence[str | Assembly]) -> list[_Alike]:
        subtrees = [*map(self._subtree, paths)]
        kinds: dict[Hashable, list[int]] = {}
        for i, (_, shape, places) in enumerate(subtrees):
            alone = self._pinned and not self._pinned.isdisjoint(places)
            kinds.setdefault(i if alone else shape, []).append(i)
        found = []
        for members in kinds.values():
            table = np.array([subtrees[i][2] for i in members], np.int64).T
            found.append(_Alike(Family({"": subtrees[members[0]][0]}), members, table))
        return found

    def places_in(self, path: str | Assembly) -> list[int]:
        """Return the places of a subtree's numbers among those of the whole."""
        return self._subtree(path)[2]

    def _subtree(self, path: str | Assembly) -> tuple[object, Hashable, list[int]]:
        """Return a subtree, its shape, and the places of its numbers."""
        if isinstance(path, str):
            root, shape, start, stop = self.parameters.subtrees[path]
            return root, shape, list(range(start, stop))
        roots, shapes, places = zip(*map(self._subtree, path.paths), strict=True)
        return path.build(*roots), (path.build, shapes), [i for own in places for i in own]

    def _gather(
        self,
        compute: Callable[[T, Arguments, Where], Mapping[str, Array]],
        build: Build[T],
        options: tuple[Hashable, ...],
        needs: _Needs,
    ) -> dict[str, Array]:
        if not len(self.arguments.rows):
            compiled = self._at_own_values(build, options, needs)
            return dict(compute(compiled, self.arguments, slice(None)))

        def part(where: Where, values: list[float | None]) -> Mapping[str, Array]:
            at = self.arguments if isinstance(where, slice) else self.arguments.take(where)
            if not isinstance(compiled := self._compile(build, options, values, needs), _Refused):
                if all(values[row] is None for row in at.rows.tolist()):
                    self._general[build, options, at.rows.tobytes()] = compiled
                return compute(compiled, at, where)
            return self._varied(at.rows, at.source)._gather(
                lambda own, points, inner: compute(own, points, among(where, inner)),
                build,
                options,
                needs._replace(free=needs.free - compiled.integers),
            )

        return joined(self.size, part, self._groups(needs))

    def _at_own_values(self, build: Build[T], options: tuple[Hashable, ...], needs: _Needs) -> T:
        values = self.parameters.values
        while isinstance(compiled := self._compile(build, options, values, needs), _Refused):
            needs = _Needs(needs.numbers, needs.free - compiled.integers)
        return compiled

    def _groups(self, needs: _Needs) -> Iterator[tuple[Where, list[float | None]]]:
        """Yield points that share a structure, with their values; None stands for any value.

        A later group overrides an earlier one.
        """
        at = self.arguments
        values: list[Any] = list(self.parameters.values)
        needed, free = needs
        flags: dict[int, Array] = {}  # of the values that need a recording of their own
        rows = at.rows.tolist()
        is_structural = [row in needed or type(values[row]) is int for row in rows]
        for i, (row, some) in enumerate(zip(rows, at.ever(_is_exact), strict=True)):
            if row in free or not (is_structural[i] or some):
                values[row] = None
            elif ((taken := at.values(i)) == taken[0]).all():
                values[row] = type(values[row])(taken[0])
            else:
                values[row], flags[i] = None, _is_exact(taken) | is_structural[i]
        if not flags or len(where := at.marked(flags)) < at.points:
            yield slice(None), list(values)
        if flags:
            table = at.take(where).varying[list(flags)]
            table[~(_is_exact(table) | np.array(is_structural)[list(flags), None])] = -np.inf
            order = np.lexsort(table)
            cuts = (table[:, order[1:]] != table[:, order[:-1]]).any(axis=0).nonzero()[0] + 1
            for group in np.split(order, cuts):
                for i, mark in zip(flags, table[:, group[0]].tolist(), strict=True):
                    kind = type(self.parameters.values[rows[i]])
                    values[rows[i]] = None if mark == -np.inf else kind(mark)
                yield where[group], list(values)

    def _needs(self, build: Build[T]) -> _Needs:
        if (needs := _needs.get(key := self._needs_key(build))) is None:
            needs = _needs[key] = _Needs(self._pinned, self._free(build))
        return needs

    def _needs_key(self, build: Build[T]) -> Hashable:
        # The fingerprint shows a user's code at the model's own integers, and not at others.
        may_differ = self._code and len(self.arguments.rows)
        return build, self.parameters.shape, self._code, self._free(build) if may_differ else None

    def _free(self, build: Build[T]) -> frozenset[int]:
        """Return the integers that a build can take as symbols."""
        if (free := self._free_by_build.get(build)) is None:
            choose = getattr(build, "free_integers", None)
            paths, values = set(choose(self.parameters) if choose else ()), self.parameters.values
            places = self.parameters.places.items()
            free = frozenset(i for path, i in places if path in paths and type(values[i]) is int)
            self._free_by_build[build] = free
        return free

    @staticmethod
    def _constants(
        values: Sequence[float | None], needed: frozenset[int], free: Iterable[int] = ()
    ) -> Constants:
        constants = [x if type(x) is int or x in EXACT else None for x in values]
        for i in needed:
            constants[i] = values[i]
        for i in free:
            constants[i] = None
        return tuple(constants)

    def _compile(
        self,
        build: Build[T],
        options: tuple[Hashable, ...],
        values: Sequence[float | None],
        needs: _Needs,
    ) -> T | _Refused:
        constants = self._constants(values, *needs)
        code, seen = None, constants
        if self.parameters.custom:  # a user's code reads no free integer
            own = self.parameters.values
            seen = tuple([own[i] if i in needs.free else x for i, x in enumerate(constants)])
            if (code := self._codes.get(seen)) is None:
                self._require_same_code(seen)
                code = self._codes[seen] = self._fingerprint(seen)
        key = build, options, self.parameters.shape, constants, code
        with _recording.lock:
            if (program := _programs.get(key)) is None:
                if self.parameters.custom:
                    self._require_same_code(seen)
                program = _programs[key] = self._trace(build, options, constants, needs)
                if len(_programs) > CACHE_SIZE:
                    _programs.popitem(last=False)
            _programs.move_to_end(key)
            return program

    def recorded(self, trace: Trace, constants: Sequence[float | None]) -> list[Any]:
        """Return the models with a symbol for each parameter that is not a constant."""
        symbols = [trace.parameter() for _ in constants]
        trace.known_parameters = len(symbols)
        free, own = [i for i, x in enumerate(constants) if x is None], self.parameters.values
        trace.integers = [symbols[i] for i in free if type(own[i]) is int]
        trace.reals = [i for i in free if type(own[i]) is not int]
        given = zip(self.parameters.paths, symbols, constants, strict=True)
        changes = {path: symbol if value is None else value for path, symbol, value in given}
        roots = self.trial_roots
        with trace.running_blocks():  # a constructor may derive attributes
            return [replaced(r, changes, name, check=False) for name, r in roots.items()]

    @property
    def trial_roots(self) -> Mapping[str, Any]:
        """The models with copies of any user's blocks, which take all trial calls."""
        if not self.parameters.custom:
            return self.roots
        if not self._copies:
            self._copies.update(custom_code.trial_copies(self.parameters))
        return cast(Mapping[str, Any], self._copies)

    def _fingerprint(self, constants: Constants) -> Hashable:
        return custom_code.fingerprint(partial(self.recorded, constants=constants))

    def _require_same_code(self, constants: Constants) -> None:
        """Refuse code that is not repeatable, or is not what this family started with."""
        custom_code.require_repeatable(partial(self.recorded, constants=constants), self._code)
        codes = {c: self._codes[c] for c in (self._own, constants) if c in self._codes}
        if any(self._fingerprint(c) != code for c, code in codes.items()):
            names = ", ".join({type(x).__name__: 0 for x in self.parameters.custom.values()})
            raise ValueError(
                f"the code of {names}, or a value that it reads, is not what it was when this "
                "analysis began; run the analysis again. Worker processes must see the same "
                "values too, so make such a value a field of the block."
            )

    def _trace(
        self, build: Build[T], options: tuple[Hashable, ...], constants: Constants, needs: _Needs
    ) -> T | _Refused:
        trace = Trace()
        try:
            return build(trace, *self.recorded(trace, constants), *options)
        except ZeroDivisionError as error:
            values = zip(self.parameters.paths, constants, strict=True)
            given = {path: value for path, value in values if isinstance(value, float)}
            raise UnstableError(
                f"a step divides by zero at {given}; move a parameter off that value."
            ) from error
        except (TypeError, ValueError) as error:
            # Code that cannot take a symbol is still right with numbers, one value at a time.
            blamed = self.needed_as_numbers(error, trace, constants)
            known = self._needs(build)
            if integers := needs.free & blamed if blamed else needs.free:
                # A second refusal takes them all, or a loop could be recorded once for each node.
                return _Refused(integers if needs.free == known.free else needs.free)
            if not blamed:
                raise
            _needs[self._needs_key(build)] = known._replace(numbers=known.numbers | blamed)
            raise _RetraceError from None

    @staticmethod
    def needed_as_numbers(
        error: Exception, trace: Trace, constants: Sequence[float | None]
    ) -> set[int]:
        """Return the parameters that may have caused an error by being symbols."""
        symbols = [i for i, value in enumerate(constants) if value is None]
        if not (cause := NeedsNumberError.behind(error)):
            return set(symbols if isinstance(error, TypeError) else ())
        used = set() if cause.expression.is_signal else set(ancestry([cause.expression]))
        return {i for i in symbols if trace.parameters[i] in used}


def _is_exact(values: Array) -> Array:
    return (values == 0) | (values == 1) | (values == np.inf)


def among(outer: Where, inner: Where) -> Where:
    """Return the places of some points of a part, among those of the whole."""
    return inner if isinstance(outer, slice) else outer[inner]


def joined(
    size: int, work: Callable[[Any, T], Mapping[str, Array]], parts: Iterable[tuple[Where, T]]
) -> dict[str, Array]:
    """Join ``work(where, part)`` over some sets of points. A later set overrides an earlier one.

    Where the work raises `UnstableError` the result is NaN, or False, unless it always does.
    """
    found: dict[str, Array] = {}
    undefined: list[tuple[Where, UnstableError]] = []
    for where, part in parts:
        try:
            results = work(where, part)
        except UnstableError as error:
            undefined.append((where, error))
            continue
        if isinstance(where, slice):
            found = dict(results)
            continue
        for name, values in results.items():
            if name not in found:
                found[name] = np.empty((size, *values.shape[1:]), values.dtype)
            found[name][where] = values
    for where, failure in undefined:
        if not found:
            raise failure
        for whole in found.values():
            whole[where] = False if whole.dtype == bool else np.nan
    return found
