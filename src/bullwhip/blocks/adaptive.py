"""Forecasters whose gains vary: a linear block, plus a rule that sets some of its parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ..arithmetic.symbols import Value
from ..parameters.paths import replaced
from ..support.errors import NonlinearError
from .forecaster import Forecaster
from .forecasters import ExponentialSmoothing
from .inheritance import overrides
from .methods import Forecasts, State, stepped

Gains = Value | list[Value]  # one for each name in ``varies``

_OWN = ("resting_demand", "last_forecast")


def _used(gain: str) -> str:
    return f"used_{gain.replace('.', '_')}"


class AdaptiveForecaster(Forecaster):
    """Base of the time-varying forecasters. Subclass it as a frozen dataclass with a ``rule``.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Alert(bw.AdaptiveForecaster):
    ...     threshold: float
    ...
    ...     def rule(self, memory, error, forecast):
    ...         return memory, np.where(abs(error) > self.threshold, 0.5, 0.1)
    >>> bw.simulate(bw.Echelon(Alert(5), bw.OrderUpTo(), 0), [10, 11, 30, 30, 28]).gain
    array([0.1, 0.1, 0.5, 0.5, 0.1])
    """

    @property
    def block(self) -> Forecaster:
        """The linear forecaster underneath. The default is exponential smoothing."""
        return ExponentialSmoothing(0.5)

    @property
    def varies(self) -> Sequence[str]:
        """The parameters of ``block`` that the rule sets."""
        return ("alpha",)

    @property
    def memory(self) -> Mapping[str, Value]:
        """The rule's own state before period 0, by name."""
        return {}

    def rule(self, memory: State, error: Value, forecast: Value) -> tuple[State, Gains]:
        """Choose this period's gains, with ``np.where`` in place of ``if`` if it is to compile.

        Parameters
        ----------
        memory : list
            One value for each name in ``self.memory``.
        error
            This period's demand less ``forecast``.
        forecast
            The forecast made last period, in real units.

        Returns
        -------
        memory, gains
            The next memory, and one gain, or a list with one for each name in ``varies``.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a rule(memory, error, forecast).")

    @property
    def states(self) -> Sequence[str]:
        return [*self.block.states, *_OWN, *self.memory, *map(_used, self.varies)]

    def initial(self, level: Value) -> State:
        return [
            *self.block.initial(level),
            level,
            0,
            *self.memory.values(),
            *[0] * len(self.varies),
        ]

    def step(self, state: State, demand: Value, horizon: int) -> tuple[State, Forecasts]:
        block, varies = self.block, self.varies
        size = len(block.states)
        rest, last, *memory = state[size : size + len(_OWN) + len(self.memory)]
        remembered, chosen = self.rule(list(memory), demand - last, rest + last)
        gains = list(chosen) if isinstance(chosen, list | tuple) else [chosen]
        if len(gains) != len(varies) or len(remembered) != len(memory):
            raise ValueError(
                f"{type(self).__name__}.rule returned {len(remembered)} memories and {len(gains)} "
                f"gains; return {len(memory)} and {len(varies)}, to match `memory` and `varies`."
            )
        for name in varies:
            if not hasattr(block, name.partition(".")[0]):
                raise ValueError(
                    f"varies names {name!r}, which {type(block).__name__} does not have; "
                    "name its parameters."
                )
        if block.real_units:
            raise ValueError(
                f"{type(self).__name__}.block sets real_units, but the block under a rule "
                "sees deviations; use one that does not set it."
            )
        block = replaced(block, dict(zip(varies, gains, strict=True)), check=False)
        inner, forecasts = stepped(block, state[:size], demand, horizon)
        first = forecasts[0] if isinstance(forecasts, list) else forecasts
        if first is forecasts and type(horizon) is int:  # a subclass's step may index them
            forecasts = [first] * horizon
        return [*inner, rest, first, *remembered, *gains], forecasts

    def linear_form(self) -> Forecaster:
        """Return ``block``."""
        if overrides(self, "step", AdaptiveForecaster):
            raise NonlinearError(
                f"{type(self).__name__} overrides step, so it is not its `block` with varying "
                "gains; put the change in `block` or `rule`, or use bw.simulate."
            )
        return self.block

    def varying_gains(self, state: State) -> dict[str, Value]:
        """Return the gains that the rule chose in the step that left a ``state``."""
        named = dict(zip(self.states, state, strict=True))
        return {name: named[_used(name)] for name in self.varies if _used(name) in named}

    def time_invariant_form(self) -> Forecaster:
        """Raise `NonlinearError`: a gain that follows the data has no such form."""
        raise NonlinearError(
            f"forecaster {type(self).__name__} has a gain that follows the data, so the loop has "
            "no transfer function; use bw.monte_carlo for its variances, bw.time_varying for "
            "its frozen poles and frequency responses, or bw.nonlinear_system."
        )
