"""One period of a system, recorded on symbols."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from ..arithmetic.symbols import Expression, Trace, Value

Step = Callable[..., tuple[Sequence[Value], Mapping[str, Value]]]


@dataclass(frozen=True, eq=False)
class Equations:
    """``updates`` and ``outputs`` as functions of ``states`` and ``inputs``."""

    trace: Trace
    state_names: Sequence[str]
    states: list[Expression]
    inputs: dict[str, Expression]
    updates: list[Expression]
    outputs: dict[str, Expression]

    @classmethod
    def record(
        cls, trace: Trace, step: Step, states: Sequence[str], inputs: Sequence[str]
    ) -> Equations:
        """Call ``step(state, *inputs)``, which returns the next state and the named outputs."""
        state = [trace.signal() for _ in states]
        given = {name: trace.signal() for name in inputs}
        updates, outputs = step(tuple(state), *given.values())
        return cls(
            trace,
            states,
            state,
            given,
            [trace.lift(update) for update in updates],
            {name: trace.lift(output) for name, output in outputs.items()},
        )

    @property
    def arguments(self) -> list[Expression]:
        """The states, then the inputs."""
        return [*self.states, *self.inputs.values()]

    @property
    def results(self) -> list[Expression]:
        """The updates, then the outputs."""
        return [*self.updates, *self.outputs.values()]

    def behind(self, values: Iterable[Expression]) -> set[Expression]:
        """Return all that ``values`` depend on, in this period or an earlier one."""
        updates = dict(zip(self.states, self.updates, strict=True))
        found = set(values)
        pending = list(found)
        while pending:
            node = pending.pop()
            new = {*node.operands, updates.get(node, node)} - found
            found |= new
            pending += new
        return found
