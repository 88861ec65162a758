"""Linear equations as matrices and as python-control systems."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol, cast

import numpy as np

from ..arithmetic.symbols import Trace
from ..parameters.family import Family
from ..recording.arguments import Arguments, Array
from ..recording.equations import Equations
from ..recording.program import Program
from ..support.memory_limit import require_memory
from ..support.signal_labels import signal_labels
from .transfer import transfer

if TYPE_CHECKING:
    import control


class Matrices:
    """Reads off A, B, C and D by stepping the equations from each unit vector."""

    def __init__(self, equations: Equations) -> None:
        self.states = list(equations.state_names)
        self.inputs, self.outputs = list(equations.inputs), list(equations.outputs)
        self._program = Program.of(equations.trace, equations.results, equations.arguments)

    def __call__(self, arguments: Arguments) -> tuple[Array, Array, Array, Array]:
        """Return the four matrices, stacked by point."""
        n, width = len(self.states), len(self.states) + len(self.inputs)
        repeated = arguments.take(np.repeat(np.arange(arguments.points), width))
        columns = self._program(repeated.extended(*np.tile(np.eye(width), arguments.points)))
        m = columns.reshape(arguments.points, width, -1).swapaxes(1, 2)
        return m[:, :n, :n], m[:, :n, n:], m[:, n:, :n], m[:, n:, n:]


class Recordable(Protocol):
    def _equations(self, trace: Trace) -> Equations: ...


def matrices_of(model: Recordable) -> tuple[Array, ...]:
    """Return a model's A, B, C and D, with every state."""
    family = Family({"": model})
    return tuple(m[0] for m in family.compiled(_build)[0](family.arguments))


def state_space(model: Recordable, states: int) -> control.StateSpace:
    """Return a model of so many states as a python-control system."""
    system, matrices = without_hidden_roots(model, states)
    return system.named(0, matrices.inputs, matrices.outputs)


def without_hidden_roots(model: Recordable, states: int) -> tuple[System, Matrices]:
    """Return a model of so many states without its uncontrollable and unobservable unit roots."""
    remedy = "shorten its delays, or use the analyses, which need no matrices"
    require_memory(80 * states**2, f"a state-space system of {states:,} states", remedy)
    family = Family({"": model})
    matrices, live, hidden = family.compiled(_build)
    system = System(*matrices(family.arguments), matrices.states).keep(live)
    if len(hidden) > 1:
        system = system.without_unobservable(hidden).dual().without_unobservable(hidden).dual()
    return system, matrices


def _build(trace: Trace, model: Recordable) -> tuple[Matrices, list[int], list[int]]:
    recorded = model._equations(trace)
    solved = transfer(recorded, ())
    return Matrices(recorded), solved.live, cast(list[int], solved.hidden.coefficients())


class System(NamedTuple):
    """Matrices stacked on their first axis, and the names of their states."""

    a: Array
    b: Array
    c: Array
    d: Array
    states: list[str]

    def named(self, point: int, inputs: list[str], outputs: list[str]) -> control.StateSpace:
        import control

        matrices = (matrix[point] for matrix in self[:4])
        names = {"states": self.states, "inputs": inputs, "outputs": outputs}
        labels = {kind: signal_labels(own) for kind, own in names.items()}
        return control.ss(*matrices, dt=1, **labels)

    def keep(self, kept: Sequence[int] | Array) -> System:
        a, b, c = self.a[:, kept][:, :, kept], self.b[:, kept], self.c[:, :, kept]
        return System(a, b, c, self.d, [self.states[i] for i in kept])

    def dual(self) -> System:
        return System(self.a.mT, self.c.mT, self.b.mT, self.d.mT, self.states)

    def without_uncontrollable(self) -> System:
        """Drop the states that the input reaches at no point, but for those that reset to 0."""
        links = np.asarray(self.a.any(axis=0))
        reached = np.asarray(self.b.any(axis=(0, 2)))
        while (more := reached | links[:, reached].any(axis=1)).sum() > reached.sum():
            reached = more
        return self.keep((reached | ~links.any(axis=1)).nonzero()[0])

    def without_unobservable(self, hidden: Sequence[float]) -> System:
        """Drop the modes at the roots of ``hidden`` that no output shows at any point."""
        import scipy.linalg

        size = len(self.states)
        powers = [np.linalg.matrix_power(self.a, k) for k in range(len(hidden))]
        at_a = sum(c * power for c, power in zip(hidden, powers[::-1], strict=True))
        conditions = np.concatenate([at_a, *(self.c @ power for power in powers[:-1])], axis=1)
        unseen = scipy.linalg.null_space(np.linalg.qr(conditions.reshape(-1, size), "r"), 1e-13)
        if not unseen.size:
            return self
        # Measure the other states from the dropped ones, along the unseen directions.
        dropped = scipy.linalg.qr(unseen.T, pivoting=True)[2][: unseen.shape[1]]
        identity = np.eye(size)
        project = identity - unseen @ np.linalg.solve(unseen[dropped], identity[dropped])
        moved = self._replace(a=project @ self.a, b=project @ self.b)
        return moved.keep(np.setdiff1d(np.arange(size), dropped))
