"""How each variance moves with each parameter."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..analysis.labels import node_at, node_index
from ..analysis.linear.h2_norms import exact_variances
from ..analysis.linear.loop_cascade import NUMERIC
from ..analysis.linear.stability import require_linear, spectral_radii, unstable
from ..analysis.linear.variance_derivatives import adjoint_derivatives
from ..analysis.model import Model, Models, random_when_moved, require_mean_demand
from ..blocks.block import Name
from ..blocks.var import VAR
from ..loops.custom import as_loop
from ..loops.loop import Loop, with_explicit_plants
from ..loops.markets import Demand
from ..model.graph import last_node
from ..parameters.paths import Parameters
from ..recording.arguments import Array
from ..support import checks
from ..support.drawing import Panels, draw
from ..support.memory_limit import require_memory
from ..support.results import Result
from .extrapolation import extrapolated_slopes
from .grid import keys_of, name_of, require_only_keys

if TYPE_CHECKING:
    import pandas as pd

METRICS = ("bullwhip", "nsamp", "orders", "net_stock")
NUDGE = 1e-13  # off 0 or 1, so that a parameter is recorded as a symbol


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivities(Result):
    """The result of `sensitivities`.

    Attributes
    ----------
    bullwhip, nsamp, orders, net_stock : pandas.Series or pandas.DataFrame
        Each metric's derivative, by key, and for several nodes with a column for each.
    parameters : pandas.Series
        The value of each key.
    loop
        The loop analysed.
    """

    bullwhip: pd.Series | pd.DataFrame
    nsamp: pd.Series | pd.DataFrame
    orders: pd.Series | pd.DataFrame
    net_stock: pd.Series | pd.DataFrame
    parameters: pd.Series
    loop: Loop
    _values: Mapping[str, Array]

    def elasticities(self, node: Name | None = None) -> pd.DataFrame:
        """Return the percentage by which each metric moves as each key rises by 1%.

        Parameters
        ----------
        node : int or str, optional
            The echelon or node. The default is the last in the highest tier.
        """
        import pandas as pd

        own = last_node(self.loop.graph) if node is None else node_at(self.loop, node, "node")
        columns = {}
        for name in METRICS:
            slopes = getattr(self, name)
            slopes = slopes.iloc[:, own.position] if self.loop.shape else slopes
            columns[name] = slopes * self.parameters / self._values[name][own.position]
        return pd.DataFrame(columns)

    def _summary(self) -> dict[str, object]:
        ratios = self.elasticities()[["bullwhip", "nsamp"]]
        leading = ratios.abs().max(axis=1).nlargest(6).index
        where = f" at {last_node(self.loop.graph).name}" if self.loop.shape else ""
        rows: dict[str, object] = {f"elasticities{where}": "[bullwhip, nsamp]"}
        return rows | {key: ratios.loc[key].to_numpy() + 0.0 for key in leading}

    def to_frame(self) -> pd.DataFrame:
        """Return the derivatives, with a row for each key and a column for each metric and node."""
        import pandas as pd

        return pd.concat({name: getattr(self, name) for name in METRICS}, axis=1)

    def plot(
        self,
        ax: Panels | None = None,
        *,
        node: Name | None = None,
        label: str | None = None,
        **style: Any,
    ) -> Any:
        """Rank the elasticities of the variances of orders and net stock, and return the axes.

        Parameters
        ----------
        ax : matplotlib axes, optional
        node : int or str, optional
            As in `elasticities`.
        label : str, optional
            A name for the legend.
        **style
            Matplotlib's keywords for its lines, such as ``color``.
        """
        return draw(self, ax, node, label, style=style)


def sensitivities(
    loop: Loop,
    demand: Demand | None = None,
    parameters: Sequence[str] | None = None,
    *,
    disturbances: Models | None = None,
) -> Sensitivities:
    """Differentiate the exact variances in the real parameters of a loop and its demand.

    At a gain of 0 the derivative is one-sided, and it is infinite where a variance jumps. Most
    come from an adjoint pass through the loop's own filters. The rest are extrapolated from exact
    variances nearby, to about eight digits: see the manual's page on controllers.

    Parameters
    ----------
    loop : Echelon, Chain or Network
    demand : ARIMA, optional
        As in `variances`.
    parameters : sequence of str, optional
        Keys as in `sweep`. The default is every real parameter but the links' quantities.
    disturbances : dict, optional
        As in `variances`.

    Returns
    -------
    Sensitivities

    Examples
    --------
    >>> loop = bw.Echelon(bw.Constant(), bw.ProportionalOrderUpTo(2), lead_time=2)
    >>> print(f"{bw.sensitivities(loop).bullwhip['ti']:.6f}")  # of 1 / (2 ti - 1)
    -0.222222
    """
    import pandas as pd

    loop = as_loop(loop)
    require_mean_demand(loop, demand)
    model = Model(with_explicit_plants(loop, keys_of(parameters)), demand, disturbances)
    require_linear(model.loop, model)
    values = exact_variances(model)
    if not values["stable"][0]:
        raise unstable(model, "variances to differentiate")
    own = Parameters(model.given)
    keys = _every_key(own) if parameters is None else _given_keys(own, parameters)
    require_memory(
        32 * len(keys) * len(loop.graph),
        f"a table of {len(keys):,} keys at {len(loop.graph):,} nodes",
        "pass fewer parameters",
    )
    slopes, index = _by_key(model, own, keys, values), pd.Index(list(keys), name="key")
    tables = {
        name: pd.DataFrame(table, index, node_index(loop), copy=False)
        if loop.shape
        else pd.Series(table[:, 0], index, name=name)
        for name, table in slopes.items()
    }
    at = pd.Series([own.value(paths[0]) for paths in keys.values()], index, float)
    return Sensitivities(
        **tables, parameters=at, loop=loop, _values={name: values[name][0] for name in METRICS}
    )


def _every_key(own: Parameters) -> dict[str, list[str]]:
    """Name each parameter that can move on its own."""
    keys = {}
    for path, value in zip(own.paths, own.values, strict=True):
        if type(value) is int or np.isinf(value) or path.endswith(".quantity"):
            continue
        mirror = re.sub(r"^(demand\.cov)\.(\d+)\.(\d+)$", r"\1.\3.\2", path)
        if not path.endswith(".drift") and mirror >= path:  # a covariance stays symmetric
            keys[own.name(path)] = list(dict.fromkeys([path, mirror]))
    return keys


def _given_keys(own: Parameters, parameters: Sequence[str]) -> dict[str, list[str]]:
    require_only_keys(parameters)
    given = [parameters] if isinstance(parameters, str) else list(parameters)
    keys = {name_of(key): own.find(key, "parameters") for key in given}
    for key, paths in keys.items():
        if any(type(own.value(path)) is int for path in paths):
            raise ValueError(
                f"parameters has {key!r}, a whole number, which has no derivative; use bw.sweep."
            )
    if not keys:
        raise ValueError(f"parameters={checks.show(parameters)} is empty; pass a key, or None.")
    return keys


def _by_key(
    model: Model, own: Parameters, keys: Mapping[str, list[str]], values: Mapping[str, Array]
) -> dict[str, Array]:
    """Return each metric's derivatives as ``[key, node]``."""
    from scipy.sparse import coo_array

    slopes = {name: np.zeros((len(keys), len(model.loop.graph))) for name in METRICS}
    listed = dict.fromkeys(path for paths in keys.values() for path in paths)
    paths = [x for x in listed if x in model.parameters.places]
    nudged = model.at(_off_constants(model, paths), 1)
    known = set()
    if found := adjoint_derivatives(nudged, paths, METRICS):
        known = {path for path, is_known in zip(paths, found.known, strict=True) if is_known}
        columns = {path: i for i, path in enumerate(paths)}
        pairs = [(i, columns[x]) for i, tie in enumerate(keys.values()) for x in tie if x in known]
        rows, places = np.array(pairs, int).reshape(-1, 2).T
        ties = coo_array((np.ones(len(rows)), (rows, places)), shape=(len(keys), len(paths)))
        slopes = {name: (ties @ found.slopes[name].T).toarray() for name in METRICS}
    for row, tie in enumerate(keys.values()):
        if not known.issuperset(tie):
            start = {path: own.value(path) for path in tie}
            for name, slope in extrapolated_slopes(model, start, METRICS).items():
                slopes[name][row] = slope
    for name, table in slopes.items():
        table[:, ~np.isfinite(values[name][0])] = np.nan
    return slopes


def _off_constants(model: Model, paths: Sequence[str]) -> dict[str, Array]:
    """Move parameters off 0 and 1, unless that leaves a pole next to the unit circle."""
    numeric = "links.", *model.numeric_paths, *(NUMERIC if type(model.demand) is VAR else ())
    by_name: dict[str, dict[str, Array]] = defaultdict(dict)
    nodes = model.loop.graph if any("plant." in path for path in paths) else ()
    random = {path for node in nodes for path in random_when_moved(node)}
    for path in paths:
        value, name = model.parameters.value(path), path.rpartition(".")[2]
        if value in (0, 1) and not path.startswith(numeric) and path not in random:
            by_name[name][path] = np.array([abs(value - NUDGE)])

    def is_smooth(points: Mapping[str, Array]) -> bool:
        return bool(spectral_radii(model.at(points, 1))[0] < 1 - 1e-9)

    points = {path: x for own in by_name.values() for path, x in own.items()}
    if not points or is_smooth(points):
        return points
    points = {}
    for own in by_name.values():
        if is_smooth(points | own):
            points |= own
    return points
