"""The state of a run: all that the next period depends on, by name."""

from __future__ import annotations

import enum
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from ..arithmetic.symbols import Value
from ..blocks.methods import State
from .node import Node


class Role(enum.Enum):
    """What some states are for."""

    FORECAST = "a forecaster's own"
    FLOW = "goods, orders and all else that the feedback acts on"
    RECORD = "the clock and the running totals, which no equilibrium holds still"


@dataclass(slots=True, eq=False)
class Memory:
    """The states that one block, limit or link declares.

    Where ``values`` are departures from equilibrium, ``origin`` has that equilibrium in real units.
    """

    node: Node | None
    group: str
    names: Sequence[str]
    values: State
    role: Role = Role.FLOW
    origin: State = ()

    @property
    def key(self) -> object:
        """What tells it from a run's other memories, and finds it in another run of the loop."""
        return self.node and self.node.position, self.group, *self.names[:1]


class RunState:
    """Some memories as one vector."""

    def __init__(self, memories: Iterable[Memory]) -> None:
        self._memories = [memory for memory in memories if memory.values]

    def move(self, moves: Mapping[object, State]) -> None:
        """Add to the values of some memories, given by their keys."""
        for memory in self._memories:
            if memory.key in moves:
                pairs = zip(memory.values, moves[memory.key], strict=True)
                memory.values = [x + move for x, move in pairs]

    def names(self, prefix: Callable[[Node], str]) -> list[str]:
        """Return each state's name. Those of a node start with its ``prefix``."""
        return [
            (prefix(x.node) if x.node else "") + (x.group and f"{x.group}_") + name
            for x in self._memories
            for name in x.names
        ]

    def places(self, *roles: Role) -> list[int]:
        """Return the places in the vector of the states that have some roles."""
        each = (memory.role for memory in self._memories for _ in memory.values)
        return [i for i, role in enumerate(each) if role in roles]

    def span(self, memory: Memory) -> range:
        """Return the places in the vector of one memory's states."""
        before = itertools.takewhile(lambda other: other is not memory, self._memories)
        start = sum(len(other.values) for other in before)
        return range(start, start + len(memory.values))

    def origins(self) -> list[Value]:
        """Return what to add to each state for its value in real units."""
        return [x for memory in self._memories for x in memory.origin or [0.0] * len(memory.values)]

    def save(self) -> list[Value]:
        return [x for memory in self._memories for x in memory.values]

    def load(self, values: Sequence[Value]) -> None:
        start = 0
        for memory in self._memories:
            stop = start + len(memory.values)
            memory.values, start = list(values[start:stop]), stop
