"""Where each node's variance comes from: which markets, and which frequencies."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...algebra.cascade import ALL_FREQUENCIES
from ...blocks.block import Name, numbers
from ...blocks.var import VAR
from ...loops.custom import as_loop
from ...loops.loop import Loop
from ...loops.markets import Demand, is_integrated, sources
from ...model.graph import last_node
from ...model.node import is_separable
from ...recording.arguments import Array
from ...support import checks
from ...support.drawing import Panels, draw
from ...support.memory_limit import require_memory
from ...support.results import Result
from ..labels import Metric, by_node, node_at, node_index
from ..model import Model, Models, require_mean_demand
from .h2_norms import STOCK_AND_ORDERS, exact_variances
from .loop_cascade import LoopCascade, Shock
from .lyapunov import Lyapunov
from .stability import unstable
from .steady_signals import steady_signals

if TYPE_CHECKING:
    import pandas as pd

Parts = tuple[list[Name], Array, Array]  # the sources, and variances [node, source], [node, band]


@dataclass(frozen=True, eq=False, repr=False)
class VarianceBreakdown(Result):
    """The result of `variance_breakdown`. Each table has a row for each node, which sums to 1.

    Attributes
    ----------
    variance : float
        Of the signal, by node. Where it is 0 the shares are NaN.
    by_market : DataFrame
        The share due to each market, then to each disturbance and each node's random supply.
    by_frequency : DataFrame
        The share carried by each band, labelled by its cycles' lengths in periods.
    omega : ndarray
        The bands' edges, in radians per period.
    signal : str
    loop
        The loop analysed.
    """

    variance: Metric
    by_market: pd.DataFrame
    by_frequency: pd.DataFrame
    omega: Array
    signal: str
    loop: Loop

    def _summary(self) -> dict[str, object]:
        node = last_node(self.loop.graph)
        rows: dict[str, object] = {"signal": self.signal + node.suffix}
        rows["variance"] = np.atleast_1d(np.asarray(self.variance))[node.position]
        for name in ("by_market", "by_frequency"):
            largest = getattr(self, name).iloc[node.position].nlargest(3)
            rows[name] = ", ".join(f"{key}: {share:.1%}" for key, share in largest.items())
        return rows

    def to_frame(self) -> pd.DataFrame:
        """Return both tables side by side, under "market" and "cycle"."""
        import pandas as pd

        return pd.concat({"market": self.by_market, "cycle": self.by_frequency}, axis=1)

    def plot(
        self,
        ax: Panels | None = None,
        *,
        node: Name | None = None,
        label: str | None = None,
        **style: Any,
    ) -> Panels:
        """Draw one node's largest sources and its bands, and return the two axes.

        Parameters
        ----------
        ax : pair of matplotlib axes, optional
        node : int or name, optional
            The default is the last node of the highest tier.
        label : str, optional
            A name for the legend.
        **style
            Matplotlib's keywords for its lines, such as ``color``.
        """
        own = last_node(self.loop.graph) if node is None else node_at(self.loop, node, "node")
        return draw(self, ax, own, label, style=style)


def variance_breakdown(
    loop: Loop,
    demand: Demand | None = None,
    disturbances: Models | None = None,
    *,
    signal: str = "orders",
    cycles: Sequence[float] = (4, 8, 16, 32, 64),
) -> VarianceBreakdown:
    """Divide every node's exact variance among the markets, and among bands of frequencies.

    A market's share is the covariance of the signal with the part of it that this market's demand
    drives, over the signal's variance. In a `VAR` it is negative for a market that hedges others.

    Parameters
    ----------
    loop : Echelon, Chain or Network
    demand, disturbances
        As in `variances`. The signal's variance must be finite, and its inputs have ``d=0``.
    signal : {"orders", "net_stock"}
    cycles : sequence of float
        The lengths of cycle, in periods and above 2, at which the bands part.

    Returns
    -------
    VarianceBreakdown

    Examples
    --------
    >>> stage = bw.Echelon(bw.ExponentialSmoothing(0.2), bw.OrderUpTo(), lead_time=2)
    >>> nodes = {"north": stage, "south": stage, "depot": stage}
    >>> net = bw.Network(nodes, [("depot", "north"), ("depot", "south", 2)])
    >>> bw.variance_breakdown(net).by_market.loc["depot"].round(6).to_dict()
    {'north': 0.2, 'south': 0.8}
    """
    import pandas as pd

    checks.choice("signal", signal, STOCK_AND_ORDERS)
    lengths = sorted({*numbers("cycles", cycles, 1000)}, reverse=True)
    if min(lengths, default=3) <= 2:
        raise ValueError(f"cycles={checks.show(cycles)} has one of 2 or less; pass longer cycles.")
    model = Model(loop := as_loop(loop), demand, disturbances)
    require_mean_demand(loop, demand)
    if is_integrated(model.demand) or any(
        x and x.is_integrated for x in model.disturbances.values()
    ):
        raise ValueError(
            "demand or a disturbance has d=1 or other differences, so there is no finite "
            "variance to divide; pass the models with d=0 "
            "to break down the variance of the signal's changes."
        )
    whole = exact_variances(model)
    if not whole["stable"][0]:
        raise unstable(model, "variances")

    omega = np.array([0, *(2 * np.pi / length for length in lengths), np.pi])
    if is_separable(loop.graph):
        places, by_market, by_band = _node_by_node(model, signal, omega, whole["orders"][0])
    else:
        places, by_market, by_band = _from_matrices(model, signal, omega)
    bands = [f"{short:g} to {long:g}" for long, short in itertools.pairwise([*lengths, 2])]
    bands.insert(0, f"over {lengths[0]:g}" if lengths else "all")
    variance, index = whole[signal][0], node_index(loop)
    scale = np.where(variance > 0, variance, np.nan)[:, None]
    return VarianceBreakdown(
        by_node(loop, variance),
        pd.DataFrame(by_market / scale, index, pd.Index(places, name="market")),
        pd.DataFrame(by_band / scale, index, pd.Index(bands, name="cycle")),
        omega,
        signal,
        loop,
    )


def _node_by_node(model: Model, signal: str, omega: Array, orders: Array) -> Parts:
    """Integrate through the graph. ``orders`` has their variance at each node."""
    nodes, slot = model.loop.graph, 1 + STOCK_AND_ORDERS.index(signal)
    cascade = LoopCascade(model, STOCK_AND_ORDERS)
    labels = [_source(model.loop, shock) for shock in cascade.shocks]
    places = {label: i for i, label in enumerate(dict.fromkeys(labels))}
    columns = np.array([places[label] for label in labels])
    require_memory(24 * len(nodes) * len(places), "the table by market", "analyse a part")
    weights = np.ones(len(labels))  # the noise of random supply goes with the mean squared order
    if model.has_random_supply:
        power = orders + steady_signals(model)["orders"][0] ** 2
        weights = np.array([power[x.position] if x.kind == "supply" else 1 for x in cascade.shocks])

    def parts(graph: LoopCascade, band: tuple[float, float] = ALL_FREQUENCIES) -> Array:
        pairs, table = graph.norms(band), np.zeros((len(nodes), len(places)))
        own = pairs.vertices % 3 == slot
        shocks = pairs.inputs[own]
        np.add.at(
            table, (pairs.vertices[own] // 3, columns[shocks]), pairs.norm[own, 0] * weights[shocks]
        )
        return table

    by_market = parts(cascade)
    if isinstance(model.demand, VAR):  # Cov(y, x) = (Var(y + x) - Var(y - x)) / 4
        count = len(model.demand.names)
        for column, shock in enumerate(cascade.shocks[:count]):
            scaled = (LoopCascade(model, STOCK_AND_ORDERS, {shock.position: x}) for x in (2, 0))
            more, less = (parts(graph)[:, :count].sum(axis=1) for graph in scaled)
            by_market[:, column] = (more - less) / 4
    by_band = np.transpose([parts(cascade, x).sum(axis=1) for x in itertools.pairwise(omega)])
    return list(places), by_market, by_band


def _from_matrices(model: Model, signal: str, omega: Array) -> Parts:
    """Solve a Lyapunov equation for each market."""
    compiled = model.compiled(Lyapunov, (signal,))
    ((loop, shaping),) = compiled.pairs(model.arguments)
    assert loop is not None
    assert shaping is not None
    markets = [i for _, positions in sources(model.loop.graph, model.demand) for i in positions]

    def due_to(market: Array) -> Array:
        if not isinstance(model.demand, VAR):
            return compiled.driven(loop, shaping, market).variances()
        more, less = (compiled.driven(loop, shaping, 1 + x).variances() for x in (market, -market))
        return (more - less) / 4

    driven = compiled.driven(loop, shaping)
    below = [0 * driven.variances(), *map(driven.variances_below, omega[1:-1]), driven.variances()]
    by_market, by_band = np.array([*map(due_to, np.eye(len(markets)))]), np.diff(below, axis=0)
    labels = [_source(model.loop, Shock("demand", i)) for i in markets]
    return labels, by_market.T[1::2], by_band.T[1::2].clip(0)  # each node's demand comes first


def _source(loop: Loop, shock: Shock) -> Name:
    node = loop.graph[shock.position]
    if shock.kind == "demand":
        return node.name if loop.axis == "node" else "demand"
    return shock.kind + node.suffix
