"""A search's objective and bounds at a point, with their derivatives."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..analysis.linear.h2_norms import is_short
from ..analysis.linear.variance_derivatives import DIFFERENTIABLE, adjoint_derivatives
from ..recording.arguments import Array
from ..support.numerical_derivatives import difference_quotients
from .objectives import counted_nodes
from .problem import Assessment, Problem
from .search_space import Space

if TYPE_CHECKING:
    from scipy.sparse import csr_array

STEP = 1e-5  # of a central difference, as a share of the value
FEW_TO_DIFFERENCE = 16  # dimensions of a short chain, whose points cost under a microsecond


class Tangent(NamedTuple):
    """``sizes`` adds up the gradient's terms without their signs, which shows its scale."""

    value: float
    gradient: Array
    sizes: Array
    excesses: Array
    jacobian: csr_array


class Gradients:
    """Derivatives come from an adjoint pass where there is one, and otherwise from differences."""

    def __init__(self, problem: Problem, space: Space, low: Array, high: Array) -> None:
        from scipy.sparse import csr_array

        self._problem, self._space, self._low, self._high = problem, space, low, high
        self._paths = [path for d in space.dimensions for path in d.paths]
        self._owners = np.repeat(np.arange(len(low)), [len(d.paths) for d in space.dimensions])
        rows = np.arange(len(self._paths))
        self._ties = csr_array((np.ones(len(rows)), (rows, self._owners)))
        evaluator = problem.evaluator
        self._has_adjoint = (
            evaluator.name == "exact"
            and not (problem.scenarios or problem.objective.function or evaluator.setting)
            and {*problem.metrics} <= {*DIFFERENTIABLE}
            and not (is_short(evaluator.loop) and len(low) <= FEW_TO_DIFFERENCE)
        )

    def points(self, values: Array) -> dict[str, Array]:
        """Return ``values[point, dimension]`` by path, with those that the space holds."""
        held = {path: np.full(len(values), x) for path, x in self._space.held.items()}
        return dict(zip(self._paths, values.T[self._owners], strict=True)) | held

    def assess(self, values: Array) -> Assessment:
        return self._problem.assess(np.zeros(len(values), int), self.points(values))

    def __call__(self, values: Array) -> Tangent:
        from scipy.sparse import csr_array

        exact, unknown = None, np.arange(len(values))
        if self._has_adjoint and (found := self._by_adjoint(values)):
            exact, unknown = found
            if not len(unknown):
                return exact
        steps = STEP * np.maximum(abs(values), 1e-3 * np.minimum(self._high - self._low, 1))

        def assessed(moved: Array) -> Array:
            points = np.tile(values, (len(moved), 1))
            points[:, unknown] = moved
            found = self.assess(points)
            return np.column_stack([found.value, found.excesses])

        ends = self._low[unknown], self._high[unknown]
        centre, quotients = difference_quotients(assessed, values[unknown], steps[unknown], *ends)
        slopes = np.zeros((len(centre), len(values)))
        slopes[:, unknown] = np.nan_to_num(quotients)
        own = Tangent(centre[0], slopes[0], 0 * values, centre[1:], csr_array(slopes[1:]))
        if exact is None:
            return own
        return exact._replace(
            gradient=exact.gradient + own.gradient, jacobian=exact.jacobian + own.jacobian
        )

    def _by_adjoint(self, values: Array) -> tuple[Tangent, Array] | None:
        """Return the derivatives that the adjoint pass has, and the dimensions that it lacks."""
        from scipy.sparse import csr_array, vstack

        problem = self._problem
        points = {path: x[:1] for path, x in (problem.fixed or {}).items()} | self.points(
            values[None]
        )
        model = problem.evaluator.model.at(points, 1)
        if not (found := adjoint_derivatives(model, self._paths, problem.metrics)):
            return None
        is_known = np.bincount(self._owners, ~found.known) == 0
        ties = (self._ties * is_known).tocsr()
        assessed = problem.judge(np.zeros(1, int), points, found.values)
        terms = [
            (x, found.slopes[name]) for name, x in problem.objective.slopes(found.values).items()
        ]
        gradient = sum(weights @ slopes for weights, slopes in terms) @ ties
        sizes = sum(weights @ abs(slopes) for weights, slopes in terms) @ ties
        rows = [csr_array((0, len(self._paths)))]
        for bound in problem.bounds:
            nodes = counted_nodes(bound.metric, found.values, problem.objective.positions)
            gain = (-1 if bound.is_floor else 1) / bound.scale(bound.value).item()
            rows.append(gain * found.slopes[bound.metric][nodes])
        jacobian = vstack(rows, "csr") @ ties
        tangent = Tangent(assessed.value[0], gradient, sizes, assessed.excesses[0], jacobian)
        return tangent, (~is_known).nonzero()[0]
