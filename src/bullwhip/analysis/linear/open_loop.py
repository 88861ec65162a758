"""The loop gain of an echelon's feedback loop, its sensitivities and its margins."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ...algebra.cancellation import lowest_terms
from ...algebra.frequency_domain import Polynomials
from ...arithmetic.symbols import Trace
from ...blocks.block import Name
from ...blocks.forecasters import Constant
from ...loops.custom import as_loop
from ...loops.echelon import echelon_at
from ...loops.loop import Loop
from ...parameters.paths import replaced
from ...recorded.transfer_functions import as_transfer_function
from ...recording.arguments import Array
from ...support import checks
from ...support.caching import cached_property
from ...support.drawing import Panels, draw
from ...support.results import Result, figure
from ...support.signal_labels import signal_labels
from ..labels import Metric, by_node, node_at, node_frame
from ..model import Model
from .margins import BREAKS, MARGINS, feedback_ratio, margins, require_feedback_path, sensitivity

if TYPE_CHECKING:
    import control
    import pandas as pd

Systems: TypeAlias = "control.TransferFunction | list[control.TransferFunction]"


@dataclass(frozen=True, eq=False, repr=False)
class OpenLoop(Result):
    """The result of `open_loop`. For a whole chain, each is an array or a list by echelon.

    A margin with no crossover is infinite, and its frequency NaN. Of several crossovers, the
    nearest counts.

    Attributes
    ----------
    stable : bool
        Whether the closed feedback loop is stable. If not, the margins are those that the Nyquist
        curve shows, and promise nothing.
    gain_margin : float
        The factor on L, nearest to 1, that puts the curve through -1. It is not in decibels.
    phase_margin : float
        The phase lag, in degrees and of least size, that does so. It is negative where a lead
        does, even in a stable loop; `tune` goes by its size.
    delay_margin : float
        The least extra delay, in periods, that does so. A delay of whole periods can jump over a
        narrow unstable range; `stable_intervals` on ``"plant.lead_time"`` tries those.
    disk_margin : float
        The size a of the largest disk of gains (1 + x/2) / (1 - x/2), for complex ``|x| < a``,
        that keeps the loop stable: 1 over the H-infinity norm of S - 1/2. It is 0 if unstable.
    peak_sensitivity : float
        The H-infinity norm of S: 1 over the curve's least distance from -1. Infinite if unstable.
    phase_crossover, gain_crossover, peak_sensitivity_frequency : float
        The frequencies of the gain margin, the phase margin and the peak sensitivity.
    at : str
        Where the loop is broken.
    loop
        The loop analysed.
    """

    stable: bool | Array
    gain_margin: Metric
    phase_margin: Metric
    delay_margin: Metric
    disk_margin: Metric
    peak_sensitivity: Metric
    phase_crossover: Metric
    gain_crossover: Metric
    peak_sensitivity_frequency: Metric
    at: str
    loop: Loop

    @cached_property
    def ratios(self) -> list[dict[str, tuple[Array, Array]]]:
        """Each echelon's numerators and denominators, in rising powers of 1/z, by name.

        The names are "L", "S" and "T"; "PS", from an error in the order to net stock; and "CS",
        from an error in the stock record to the order.
        """
        found: list[dict[str, tuple[Array, Array]]] = []
        for node in self.loop.graph:
            model = Model(echelon_at(node._replace(forecaster=Constant())))
            top, bottom, *others = model.compiled(_gang_of_four, self.at).values(model.arguments)
            closed, opened = lowest_terms([bottom, top])
            gain: Array = np.polynomial.polynomial.polysub(closed, opened)
            gain *= abs(gain) > 1e-15 * abs(closed).max()
            row = {"L": (gain, opened), "S": (opened, closed), "T": (gain, closed)}
            found.append(row | {"PS": (others[0], others[1]), "CS": (others[2], others[3])})
        return found

    def _systems(self, name: str, source: str, output: str) -> Systems:
        suffixes = signal_labels([node.suffix for node in self.loop.graph])
        found = [
            as_transfer_function(*row[name], f"{self.at}_{source}{x}", f"{self.at}_{output}{x}")
            for row, x in zip(self.ratios, suffixes, strict=True)
        ]
        return found if self.loop.shape else found[0]

    @property
    def system(self) -> Systems:
        """The loop gain L, for negative feedback, as a minimal ``control.TransferFunction``."""
        return self._systems("L", "sent", "returned")

    @property
    def sensitivity(self) -> Systems:
        """S = 1 / (1 + L), likewise."""
        return self._systems("S", "error", "sent")

    @property
    def complementary(self) -> Systems:
        """T = 1 - S, likewise."""
        return self._systems("T", "error", "returned")

    def _summary(self) -> dict[str, object]:
        rows: dict[str, object] = {"at": self.at, "stable feedback": self.stable}
        rows |= {name: getattr(self, name) for name in MARGINS[:5]}
        lacks = {"gain_margin": "the phase never reaches -180 degrees"}
        lacks |= dict.fromkeys(("phase_margin", "delay_margin"), "the gain never crosses 1")
        for name, reason in lacks.items():
            if np.isinf(getattr(self, name)).any():
                rows[name] = f"{figure(rows[name])}  (infinite where {reason})"
        if not np.all(self.stable):
            rows["stable feedback"] = (
                f"{figure(self.stable)}  (an unstable loop's margins promise nothing)"
            )
        return rows

    def to_frame(self) -> pd.DataFrame:
        """Return the margins, with a row for each echelon."""
        return node_frame(self, ["stable", *MARGINS])

    def plot(
        self,
        ax: Panels | None = None,
        *,
        kind: str = "nyquist",
        label: str | None = None,
        **style: Any,
    ) -> Panels:
        """Draw the loop gain with its margins marked, and return the axes.

        Parameters
        ----------
        ax : matplotlib axes, optional
            One, but two for "bode" and four for "gang_of_four".
        kind : {"nyquist", "nichols", "bode", "gang_of_four"}
            The last shows the gains of S, T, PS and CS, as in `ratios`.
        label : str, optional
            A name for the legend.
        **style
            Matplotlib's keywords for its lines, such as ``color``.
        """
        return draw(self, ax, kind, label, style=style)


def open_loop(loop: Loop, at: str = "order", *, echelon: Name | None = None) -> OpenLoop:
    """Break the feedback loop at one signal, and find its loop gain L and its margins.

    With B = 1/z, APVIOBPCS on the plain plant of lead time Tp has, broken at the order,
    ``L = (B^(Tp+1) / ti + (B - B^(Tp+1)) / tw) / (1 - B)``. The forecaster is feed-forward and has
    no part, so it may be adaptive. With random lead times or yield this is the mean plant's loop.

    Parameters
    ----------
    loop : Echelon or Chain
        It need not be stable.
    at : {"order", "net_stock", "wip"}
        The signal at which the loop is broken. The others stay connected, so margins differ: at
        the stock they tell how wrong the stock's gain or delay may be while WIP stays right.
    echelon : int or name, optional
        One echelon of a chain, or node of a network. The default is all of them.

    Returns
    -------
    OpenLoop

    Examples
    --------
    >>> loop = bw.Echelon(bw.Naive(), bw.APVIOBPCS(ti=3, tw=6), lead_time=3)
    >>> [round(bw.open_loop(loop, at).gain_margin, 3) for at in ("order", "net_stock")]
    [6.0, 2.043]
    """
    require_feedback_path(loop := as_loop(loop))
    checks.choice("at", at, BREAKS)
    if echelon is not None:
        loop = echelon_at(node_at(loop, echelon, "echelon"))
    # The forecasters have no part, and some cannot stand alone.
    feedback = replaced(loop, {node.path + "forecaster": Constant() for node in loop.graph})
    found = {name: by_node(loop, x[0]) for name, x in margins(Model(feedback), at).items()}
    return OpenLoop(**found, at=at, loop=loop)


def _gang_of_four(trace: Trace, loop: Loop, _demand: object, _: object, at: str) -> Polynomials:
    (node,), pairs = loop.graph, [("order", "net_stock"), ("record", "orders")]
    ratios = [sensitivity(trace, node, at), *(feedback_ratio(trace, node, *x) for x in pairs)]
    return Polynomials(trace, [polynomial for ratio in ratios for polynomial in ratio])
