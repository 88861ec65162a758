"""Linear equations as matrices and as python-control systems."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from .equations import Equations
from .family import Family
from .program import Arguments, Array, Program
from .symbols import Trace
from .transfer import transfer

if TYPE_CHECKING:
    import control


class Matrices:
    """Reads off A, B, C and D by stepping the equations from each unit vector."""

    def __init__(self, equations: Equations) -> None:
        self.states = list(equations.state_names)
        self.inputs, self.outputs = list(equations.inputs), list(equations.outputs)
        self._program = Program.of(
            equations.trace,
            [*equations.updates, *equations.outputs.values()],
            [*equations.states, *equations.inputs.values()],
        )

    def __call__(self, arguments: Arguments) -> tuple[Array, Array, Array, Array]:
        """Return the four matrices, stacked by point."""
        n, width = len(self.states), len(self.states) + len(self.inputs)
        repeated = arguments.take(np.repeat(np.arange(arguments.points), width))
        columns = self._program(repeated.extended(*np.tile(np.eye(width), arguments.points)))
        m = columns.reshape(arguments.points, width, -1).swapaxes(1, 2)
        return m[:, :n, :n], m[:, :n, n:], m[:, n:, :n], m[:, n:, n:]


def state_space(
    model: Any, equations: Callable[..., Equations], *options: Hashable
) -> control.StateSpace:
    """Return ``equations(model, trace, *options)`` without its frozen and hidden modes."""
    family = Family({"": model})
    matrices, live, hidden = family.compiled(_build, equations, *options)
    a, b, c, d = (matrix[0] for matrix in matrices(family.arguments))
    a, b, c = a[np.ix_(live, live)], b[live], c[:, live]
    names = [matrices.states[i] for i in live]
    if len(hidden) > 1:
        a, b, c, names = _drop_unseen(a, b, c, names, hidden)
        at, ct, bt, names = _drop_unseen(a.T, c.T, b.T, names, hidden)
        a, b, c = at.T, bt.T, ct.T
    return named_system((a, b, c, d), names, matrices.inputs, matrices.outputs)


def named_system(
    matrices: Any, states: list[str], inputs: list[str], outputs: list[str]
) -> control.StateSpace:
    import control

    return control.ss(*matrices, dt=1, states=states, inputs=inputs, outputs=outputs)


def _build(
    trace: Trace, model: Any, equations: Callable[..., Equations], *options: Hashable
) -> tuple[Matrices, list[int], list[int]]:
    recorded = equations(model, trace, *options)
    solved = transfer(recorded)
    return Matrices(recorded), solved.live, solved.hidden.coefficients()


def _drop_unseen(
    a: Array, b: Array, c: Array, names: list[str], hidden: list[int]
) -> tuple[Array, Array, Array, list[str]]:
    """Remove the modes at the roots of ``hidden`` that no output shows."""
    import scipy.linalg

    powers = [np.linalg.matrix_power(a, k) for k in range(len(hidden))]
    at_a = sum(coefficient * power for coefficient, power in zip(hidden, powers[::-1], strict=True))
    unseen = scipy.linalg.null_space(np.vstack([at_a, *(c @ p for p in powers[:-1])]), 1e-13)
    if not unseen.size:
        return a, b, c, names
    # Measure the other states from the dropped ones, along the unseen directions.
    dropped = scipy.linalg.qr(unseen.T, pivoting=True)[2][: unseen.shape[1]]
    kept = np.setdiff1d(np.arange(len(a)), dropped)
    identity = np.eye(len(a))
    project = (identity - unseen @ np.linalg.solve(unseen[dropped], identity[dropped]))[kept]
    return project @ a[:, kept], project @ b, c[:, kept], [names[i] for i in kept]
