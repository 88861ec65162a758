"""Frequency responses, and the metrics read from them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ...algebra.frequency_domain import crossings
from ...arithmetic.symbols import Trace
from ...blocks.demand import ARIMA
from ...loops.custom import as_loop
from ...loops.loop import Loop, Responses, reported_signals, responses
from ...model.graph import last_node
from ...model.walk import pass_through
from ...recorded.lead_times import for_any_length
from ...recording.arguments import Arguments, Array
from ...support import checks
from ...support.caching import cached_property
from ...support.drawing import Panels, draw
from ...support.memory_limit import require_memory
from ...support.results import Result
from ..labels import Metric, by_node, label
from ..model import Model
from .h2_norms import STOCK_AND_ORDERS, squared_norms
from .margins import margins
from .stability import require_stable

if TYPE_CHECKING:
    import pandas as pd

ORDERS, NET_STOCK = 0, 1


@dataclass(frozen=True, eq=False, repr=False)
class FrequencyResponse(Result):
    """The result of `frequency_response`. For a chain, the echelon is each metric's first axis.

    Only the arrays depend on ``omega``. Peaks, bands and bandwidths come from the loop. The margins
    are those of `open_loop`, broken at the order, which draws them where they can be read.

    Attributes
    ----------
    omega : ndarray
        Frequencies in radians per period.
    orders, net_stock : ndarray
        The complex responses to the input.
    loop
        The loop analysed.
    input : str
        The input. Where it is not end demand, read it for "demand" below.
    """

    omega: Array
    orders: Array
    net_stock: Array
    loop: Loop
    input: str
    _model: Model

    @property
    def amplitude_ratio(self) -> Array:
        """The amplitude of orders over that of demand."""
        return abs(self.orders)

    @property
    def net_stock_amplitude_ratio(self) -> Array:
        """The amplitude of net stock over that of demand."""
        return abs(self.net_stock)

    @property
    def phase(self) -> Array:
        """The lead of orders on demand, in radians, unwrapped along ``omega``."""
        return _phase(self.orders)

    @property
    def net_stock_phase(self) -> Array:
        """The same for net stock. NaN where its amplitude is zero."""
        return _phase(self.net_stock)

    @cached_property
    def _peaks(self) -> dict[int, Array]:
        return {s: peaks(self._model, s, self.input)[0] for s in (ORDERS, NET_STOCK)}

    @property
    def peak(self) -> Metric:
        """The highest amplitude ratio of orders at any frequency: the H-infinity norm."""
        return by_node(self.loop, self._peaks[ORDERS][:, 1])

    @property
    def peak_frequency(self) -> Metric:
        """The frequency of that peak."""
        return by_node(self.loop, self._peaks[ORDERS][:, 0])

    @property
    def net_stock_peak(self) -> Metric:
        """The highest amplitude ratio of net stock."""
        return by_node(self.loop, self._peaks[NET_STOCK][:, 1])

    @property
    def net_stock_peak_frequency(self) -> Metric:
        """The frequency of that peak."""
        return by_node(self.loop, self._peaks[NET_STOCK][:, 0])

    @property
    def noise_bandwidth(self) -> Metric:
        """The integral over [0, pi] of the orders' squared ratio: pi times the i.i.d. bullwhip."""
        return by_node(self.loop, np.pi * squared_norms(self._model, self.input)[:, ORDERS])

    @property
    def net_stock_noise_bandwidth(self) -> Metric:
        """The same for net stock."""
        return by_node(self.loop, np.pi * squared_norms(self._model, self.input)[:, NET_STOCK])

    @cached_property
    def bands(self) -> list:
        """The list of frequency intervals ``(low, high)`` in which orders amplify demand."""
        return _bands(self._model, ORDERS, self.input)

    @cached_property
    def net_stock_bands(self) -> list:
        """The same for net stock."""
        return _bands(self._model, NET_STOCK, self.input)

    @cached_property
    def _margins(self) -> dict[str, Metric]:
        return {n: by_node(self.loop, x[0]) for n, x in margins(self._model, "order").items()}

    @property
    def gain_margin(self) -> Metric:
        """The factor on the feedback's gain, nearest to 1, that would make the loop unstable."""
        return self._margins["gain_margin"]

    @property
    def phase_margin(self) -> Metric:
        """The extra phase lag, in degrees, that would make the loop unstable."""
        return self._margins["phase_margin"]

    @property
    def phase_crossover(self) -> Metric:
        """The frequency at which the gain margin is read."""
        return self._margins["phase_crossover"]

    @property
    def gain_crossover(self) -> Metric:
        """The frequency at which the phase margin is read."""
        return self._margins["gain_crossover"]

    def _summary(self) -> dict[str, object]:
        names = "peak", "peak_frequency", "bands", "noise_bandwidth"
        # These would hold up a notebook.
        slow: Sequence[str] = ()
        if len(self.loop.graph) > 100:
            slow = names[:3]
        elif len(self.loop.states) > 2500:
            slow = ["bands"]
        return {name: getattr(self, name) for name in names if name not in slow}

    def to_frame(self) -> pd.DataFrame:
        """Return amplitude ratios and phases, with a row for each frequency."""
        import pandas as pd

        names = "amplitude_ratio", "phase", "net_stock_amplitude_ratio", "net_stock_phase"
        columns = {
            label(self.loop, name, i): values
            for name in names
            for i, values in enumerate(np.atleast_2d(getattr(self, name)))
        }
        return pd.DataFrame(columns, pd.Index(self.omega, name="omega"))

    def plot(
        self,
        ax: Panels | None = None,
        *,
        kind: str = "amplitude",
        demand: ARIMA | ArrayLike | None = None,
        label: str | None = None,
        signal: str | None = None,
        **style: Any,
    ) -> Any:
        """Draw the response, and return its axes.

        Parameters
        ----------
        ax : matplotlib axes, optional
            A pair for both panels, or a single one for the orders' amplitude alone.
        kind : {"amplitude", "bode", "net_stock_bode"}
            Linear amplitude ratios of orders and net stock, or the magnitude and phase of one.
        demand : ARIMA or series, optional
            Its spectrum is shaded behind the amplitudes.
        label : str, optional
            A name for the legend.
        signal : {"orders", "net_stock"}, optional
            Draw just that one, on one axes.
        **style
            Matplotlib's keywords for its lines, such as ``color``.
        """
        return draw(self, ax, kind, demand, label, signal, style=style)


def frequency_response(
    loop: Loop, omega: ArrayLike | None = None, input: str = "demand"
) -> FrequencyResponse:
    """Compute how orders and net stock follow a sinusoidal demand, or another input.

    Parameters
    ----------
    loop : Echelon or Chain
        It must be stable. With random lead times or yield, the response is the mean.
    omega : array, optional
        Frequencies from 0 to pi, in radians per period. The default resolves every resonance.
    input : {"demand", "stock", "record", "order", "target"}
        As in ``loop.transfer``.

    Returns
    -------
    FrequencyResponse

    Examples
    --------
    >>> loop = bw.Echelon(bw.Naive(), bw.OrderUpTo(), lead_time=1)
    >>> response = bw.frequency_response(loop)
    >>> response.peak, response.bands
    (5.0, [(0.0, 3.14159...)])
    """
    model = Model.excited_by(loop := as_loop(loop), input)
    omega = None if omega is None else frequencies(omega, len(loop.graph))
    require_stable(model, "frequency response")
    network, numbers = model.compiled(_network, input)
    if omega is None:
        last = numbers[last_node(loop.graph).position]
        marks = [network.landmarks(model.arguments, s) for s in last]
        lowest = min(marks[0][marks[0] > 1e-9][0] / 4, 0.005)
        omega = np.concatenate([*marks, np.linspace(0, np.pi, 513), np.geomspace(lowest, 0.3, 150)])
        omega = np.unique(omega[(omega == 0) | (omega >= lowest)])
    orders, stock = network.respond(model.arguments, omega, numbers.T.ravel()).reshape(
        2, len(numbers), -1
    )
    return FrequencyResponse(omega, by_node(loop, orders), by_node(loop, stock), loop, input, model)


def frequencies(omega: ArrayLike, responses: int = 1) -> Array:
    """Check an ``omega`` argument, at which so many responses are wanted."""
    count = len(omega) if isinstance(omega, Sequence) else getattr(omega, "size", 1)
    require_memory((40 + 48 * responses) * count, f"omega of {count:,} frequencies", "pass fewer")
    try:
        values = np.array(omega, ndmin=1).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not values.size or not ((values >= 0) & (values <= np.pi + 1e-9)).all():
        raise ValueError(
            f"omega={checks.show(omega)} is not a list of frequencies from 0 to pi; pass radians "
            "per period, which is 2 * pi / n for a cycle of n periods."
        )
    return values


def amplitudes(model: Model, omega: Array, signal: int, source: str = "demand") -> Array:
    """Return a signal's amplitude ratios as ``[point, echelon, frequency]``."""

    def compute(network: Responses, at: Arguments, _: object) -> dict[str, Array]:
        return {"": network[0].gains(at, omega, network[1][:, signal])}

    return model.gather(compute, _network, source)[""]


def peaks(model: Model, signal: int, source: str) -> Array:
    """Return ``[point, echelon, (frequency, ratio)]`` at a signal's peak, for stable points."""

    def compute(network: Responses, at: Arguments, _: object) -> dict[str, Array]:
        return {"": np.stack([network[0].peaks(at, i) for i in network[1][:, signal]], axis=1)}

    return model.gather(compute, _network, source)[""]


@for_any_length
def _network(
    trace: Trace,
    loop: Loop,
    _demand: object,
    _: object,
    name: str,
    signals: Sequence[str] = STOCK_AND_ORDERS,
) -> Responses:
    return responses(trace, loop, name, signals)


def demand_waves(loop: Loop, omega: Array, waves: Mapping[int, Array]) -> Array:
    """Return the waves of each node's pass-through demand, given those of some markets."""
    if "demand" not in reported_signals(loop):
        return np.array(np.broadcast_arrays(*pass_through(loop.graph, waves)))
    model, total = Model(loop), np.zeros((len(loop.graph), len(omega)), complex)
    for i, wave in waves.items():
        network, numbers = model.compiled(_network, "demand" + loop.graph[i].suffix, ("demand",))
        total += network.respond(model.arguments, omega, numbers[:, 0])[0] * wave
    return total


def _bands(model: Model, signal: int, source: str) -> list:
    loop, (network, numbers) = model.loop, model.compiled(_network, source)

    def excess(number: int, omega: Array) -> Array:
        return network.gains(model.arguments, omega, [number])[0, 0] ** 2 - 1

    found = []
    for number in numbers[:, signal]:
        omega = network.landmarks(model.arguments, number)
        edges, first = crossings(partial(excess, number), omega)
        ends = [0.0, *edges.tolist(), np.pi][0 if first > 0 else 1 :]
        found.append(list(zip(ends[::2], ends[1::2], strict=False)))
    return found if loop.shape else found[0]


def _phase(response: Array) -> Array:
    phase = np.full(response.shape, np.nan)
    for row, values in zip(np.atleast_2d(phase), np.atleast_2d(response), strict=True):
        defined = abs(values) > 1e-13 * abs(values).max()
        row[defined] = np.unwrap(np.angle(values[defined]))
    return phase
