"""A loop along one demand series, as a time-varying state-space system."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ...algebra.signal_flow import SignalFlow
from ...algebra.statespace import Matrices, System
from ...arithmetic.symbols import Trace
from ...loops.custom import as_loop
from ...loops.loop import Loop, linear_equations
from ...model.graph import system_labels
from ...model.node import SIGNALS, require_blocks, varying_gains
from ...parameters.paths import replaced
from ...recording.arguments import Arguments, Array
from ...support import checks
from ...support.caching import cached_property
from ...support.drawing import Panels, draw
from ...support.memory_limit import require_memory
from ...support.results import Result
from ...support.series import Series, Signal
from ..labels import by_node, fields, time_last
from ..linear.frequency import ORDERS, amplitudes, frequencies
from ..linear.responses import Response
from ..linear.stability import are_stable, pole_table
from ..model import Model
from ..schedules import ByNode, EndDemand
from .simulation import Simulation, simulate

if TYPE_CHECKING:
    import control
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class TimeVarying(Result):
    """The result of `time_varying`.

    From ``x[0] = 0`` and with ``u = demand - start``, ``x[t + 1] = A[t] @ x[t] + B[t] @ u[t]``,
    and ``C[t] @ x[t] + D[t] @ u[t]`` is each output's deviation from equilibrium.

    Attributes
    ----------
    A, B, C, D : ndarray
        Stacks of matrices, with the period first. The outputs are those of ``loop.system``.
    gain, gains
        As in `simulate`.
    simulation : Simulation
        The run that the matrices replay.
    """

    simulation: Simulation
    _series: Series
    _system: System
    _frozen: Model  # the linear loop underneath, with a point for each period
    _inputs: Sequence[str]

    A = property(lambda self: self._system.a)
    B = property(lambda self: self._system.b)
    C = property(lambda self: self._system.c)
    D = property(lambda self: self._system.d)
    gain = property(lambda self: self.simulation.gain)
    gains = property(lambda self: self.simulation.gains)

    def _period(self, t: int) -> int:
        periods = self._series.periods
        return checks.whole("t", t, -periods, periods - 1) % periods

    def frozen(self, t: int) -> control.StateSpace:
        """Return the loop with its gains held at those of one period.

        Parameters
        ----------
        t : int
            The period's position, from 0.
        """
        loop = self.simulation.loop
        inputs = system_labels(loop.graph, self._inputs)
        return self._system.named(self._period(t), inputs, loop.outputs)

    @cached_property
    def poles(self) -> Array:
        """The frozen poles, shaped (pole, period). NaN marks a mode that a zero gain removed."""
        return pole_table(self._frozen, len(self._system.states)).T

    @property
    def spectral_radius(self) -> Signal:
        """The largest frozen pole modulus of each period. Below 1 does not prove stability."""
        return self._series.like(np.nanmax(abs(self.poles), axis=0), "spectral_radius")

    def amplitude_ratio(self, omega: ArrayLike) -> Array:
        """Return the orders' frozen amplitude ratio, shaped ([echelon,] frequency, period).

        It is NaN in a period whose frozen loop is unstable.

        Parameters
        ----------
        omega : array
            Frequencies from 0 to pi.
        """
        omega = frequencies(omega, self._series.periods * len(self.simulation.loop.graph))
        ratio = amplitudes(self._frozen, omega, ORDERS)
        ratio[~are_stable(self._frozen)] = np.nan
        return by_node(self.simulation.loop, np.moveaxis(ratio, 0, -1))

    @cached_property
    def growth_rate(self) -> float:
        """The growth per period of the product of all the A, which is stable if this is below 1.

        It is the product's spectral radius to the power 1 / periods, and so the spectral radius
        itself for a loop with fixed gains.
        """
        product, log_scale = np.eye(len(self._system.states)), 0.0
        for a in self.A:
            product = a @ product
            if not (scale := abs(product).max()):
                return 0.0
            product, log_scale = product / scale, log_scale + np.log(scale)
        radius = abs(np.linalg.eigvals(product)).max()
        return float(radius ** (1 / len(self.A)) * np.exp(log_scale / len(self.A)))

    @property
    def stable(self) -> bool:
        """Whether a disturbance dies out under this sequence of gains."""
        return self.growth_rate < 1 - 1e-12  # a pole on the circle can round either way

    def impulse_response(self, t: int, periods: int | None = None) -> Response:
        """Return the response to one extra unit of demand in period t, with the gains unchanged.

        Parameters
        ----------
        t : int
            The period's position, from 0. The response's period 0 is that period.
        periods : int, optional
            By default, to the end of the series.
        """
        t, loop = self._period(t), self.simulation.loop
        left = self._series.periods - t
        periods = left if periods is None else checks.whole("periods", periods, 1, left)
        state, outputs = self.B[t].sum(1, keepdims=True), [self.D[t].sum(1, keepdims=True)]
        for later in range(t + 1, t + periods):
            outputs.append(self.C[later] @ state)
            state = self.A[later] @ state
        signals = np.hstack(outputs).reshape(len(SIGNALS), -1, periods)
        pulse = np.eye(1, periods)[0]
        return Response(pulse, **fields(loop, SIGNALS, signals), input="demand", excitation=pulse)

    def _summary(self) -> dict[str, object]:
        return {
            "periods": len(self.A),
            "states": len(self._system.states),
            "growth_rate": self.growth_rate,
            "largest frozen radius": np.max(self.spectral_radius),
        }

    def to_frame(self) -> pd.DataFrame:
        """Return the run, its gains and the frozen spectral radius, with a row for each period."""
        return self.simulation.to_frame().assign(spectral_radius=np.asarray(self.spectral_radius))

    def plot(self, ax: Panels | None = None, *, label: str | None = None, **style: Any) -> Any:
        """Draw demand, the gains and frozen radius, and the time-frequency picture.

        Parameters
        ----------
        ax : sequence of three matplotlib axes, optional
        label : str, optional
            A name for the legend. With one, the picture gives way to its peak in each period.
        **style
            Matplotlib's keywords for its lines, such as ``color``.
        """
        return draw(self, ax, label, style=style)


def time_varying(loop: Loop, demand: ByNode, start: ByNode | None = None) -> TimeVarying:
    """Write a loop, along one series, as a linear system whose matrices vary.

    Parameters
    ----------
    loop : Echelon or Chain
    demand : series
        For a network, one for each market. They are the inputs, in the order of their nodes.
    start : float, optional
        As in `simulate`.

    Returns
    -------
    TimeVarying

    Examples
    --------
    >>> loop = bw.Echelon(bw.KalmanLevel(q=0), bw.OrderUpTo(), lead_time=0)
    >>> bw.time_varying(loop, [4, 6, 5, 7]).gain.round(3)
    array([1.   , 0.5  , 0.333, 0.25 ])
    """
    loop = as_loop(loop)
    require_blocks(loop.graph, "time_varying", "use bw.linearize or bw.simulate")
    markets = EndDemand.of(loop, demand, batch=False)
    Model.on_series(loop, markets.markets).require_fixed_supply("time_varying")
    series, suffix = markets.series, [node.suffix * (loop.axis == "node") for node in loop.graph]
    inputs = tuple("demand" + suffix[i] for i in markets.markets)
    underneath = loop
    paths: dict[str, tuple[str, int]] = {}
    for node in loop.graph:
        block, names = node.forecaster.linear_form(), varying_gains(node)
        underneath = replaced(underneath, {f"{node.path}forecaster": block})
        paths |= {f"{node.path}forecaster.{name}": (name, node.position) for name in names}
    size = 64 * series.periods * (len(underneath.states) + 4) ** 2
    require_memory(size, f"the matrices of {series.periods:,} periods", "pass a shorter demand")

    run = simulate(loop, demand, start)
    points = {path: time_last(loop, run.gains[name])[i, 0] for path, (name, i) in paths.items()}
    frozen = Model(underneath).at(points, series.periods)
    system = System(**frozen.gather(_stack, _matrices, inputs), states=list(underneath.states))
    minimal = system.without_uncontrollable().without_unobservable([1, -1])
    return TimeVarying(run, series, minimal, frozen, inputs)


def _matrices(
    trace: Trace, loop: Loop, _demand: object, _: object, inputs: Sequence[str]
) -> Matrices:
    equations = linear_equations(trace, loop, inputs)
    SignalFlow(equations)  # refuses a step that is not linear
    return Matrices(equations)


def _stack(matrices: Matrices, at: Arguments, _: object) -> dict[str, Array]:
    return dict(zip("abcd", matrices(at), strict=True))
