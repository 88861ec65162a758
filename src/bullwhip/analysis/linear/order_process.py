"""The process of a node's orders, as the demand that its supplier faces."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from ...algebra.root_moving import lowest_terms, reflected
from ...blocks.block import Name
from ...blocks.demand import ARIMA, MAX_ORDER, FactoredARIMA, arma_factors, multiplied_out
from ...blocks.forecasters import Constant
from ...blocks.inheritance import require_step_of
from ...blocks.noise import UNKNOWN
from ...blocks.policies import OrderUpTo
from ...kernels import circle
from ...kernels.roots import roots
from ...loops.chain import Chain
from ...loops.custom import as_loop
from ...loops.echelon import Echelon, echelon_at
from ...loops.loop import Loop
from ...loops.markets import Demand, processes, sources
from ...loops.optimal_forecasts import spectral_factor
from ...model.graph import deepest_order, downstream, last_node
from ...model.node import Node, require_blocks
from ...recording.arguments import Array
from ..labels import node_at
from ..model import Model
from .frequency import frequency_response
from .h2_norms import exact_variances
from .order_filter import order_filter
from .responses import impulse_response
from .stability import require_stable
from .steady_signals import steady_signals

TOLERANCE = 1e-8

Factors = Sequence[Array]  # polynomials in rising powers of 1/z


def order_process(loop: Loop, demand: Demand | None = None, *, node: Name | None = None) -> ARIMA:
    """Return the exact model of the orders that a loop passes upstream.

    It is the invertible model with the orders' spectrum, so it can be the demand of the next
    analysis or of an `MMSE` forecaster. A zero on the unit circle stays there, and `MMSE` refuses
    it. Common factors are cancelled.

    A demand's ``noise`` carries over where the orders' innovations are a positive multiple of that
    demand's. Otherwise they are not independent draws of it, so the model has ``noise="unknown"``:
    it gives variances and forecasts, and refuses samples, service and safety stock.

    Parameters
    ----------
    loop : Echelon or Chain
    demand : ARIMA, dict or VAR, optional
        As in `variances`. Its ``d`` carries over, and its ``mean`` gives the mean order.
    node : int or name, optional
        Whose orders. The default is the last node of the highest tier.

    Returns
    -------
    ARIMA
        A `FactoredARIMA` where roots cluster, as after a few slow echelons.

    Raises
    ------
    ValueError
        If the model needs over 1,000 AR or MA terms, or would miss the orders' amplitude at some
        frequency by 1e-8 in a chain, or their variance by that share in a network.

    Examples
    --------
    >>> bw.order_process(bw.Echelon(bw.Naive(), bw.OrderUpTo(), lead_time=2), bw.ARIMA(ar=[0.5]))
    ARIMA(ar=(0.5,), ma=(-0.75,), d=0, sigma=4.0, mean=0.0)
    """
    loop = as_loop(loop)
    require_blocks(loop.graph, "order_process", "put the supplier into the step")
    model = Model(loop, demand)
    model.require_fixed_supply("order_process")
    require_stable(model, "order process")
    own = last_node(loop.graph) if node is None else node_at(loop, node, "node")
    mean = steady_signals(model)["orders"][0, own.position]
    if loop.axis == "node" or not isinstance(model.demand, ARIMA):
        return _with_noise(_of_several_markets(model, own, mean), model, own)
    kept = model.derived.graph[: own.position + 1]
    sharing = [x.position for x in kept if x.shares_demand]
    chain = Chain([*map(echelon_at, kept)], sharing, [sum(x.order_delays) for x in kept[1:]])
    return _with_noise(_of_one_market(chain, model.demand, mean), model, own)


def _with_noise(orders: ARIMA, model: Model, node: Node) -> ARIMA:
    """Give the orders' model the shape of its innovations, if some demand is not normal.

    By Kolmogorov's formula, they are as large as a market's first effect on the orders only if
    that market alone drives the orders, through an invertible filter. They are then that effect.
    """
    nodes = model.derived.graph
    behind = downstream(nodes, [node.position])
    shaped = [
        (demand, nodes[at[0]])
        for demand, at in sources(nodes, model.demand)
        if isinstance(demand, ARIMA) and demand.noise is not None and at[0] in behind
    ]
    if len(shaped) != 1:
        return replace(orders, noise=UNKNOWN) if shaped else orders
    ((demand, market),) = shaped
    source = f"demand{market.suffix}" if model.loop.axis == "node" else "demand"
    response = impulse_response(model.derived, deepest_order(nodes) + 1, source)
    effects = np.atleast_2d(response.orders)[node.position]
    first = effects[np.argmax(abs(effects) > 1e-12 * abs(effects).max())]
    is_multiple = math.isclose(first * demand.sigma, orders.sigma, rel_tol=10 * TOLERANCE)
    return replace(orders, noise=demand.noise if is_multiple else UNKNOWN)


def _of_one_market(loop: Loop, demand: ARIMA, mean: float) -> ARIMA:
    """Multiply the demand's filter by the loop's, and reflect its zeros into the unit circle."""
    orders, inputs = order_filter(loop), arma_factors(demand)
    for factor in inputs:
        require_step_of(ARIMA, factor, "its coefficients")
    own_ma = [np.append(1, multiplied_out(factor)[1]) for factor in inputs]
    own_ar = [np.append(1, np.negative(multiplied_out(factor)[0])) for factor in inputs]
    tops, bottoms = [*own_ma, *orders.numerators], [*own_ar, *orders.denominators]
    ma, ar = (reduce(np.convolve, factors) for factors in (tops, bottoms))
    if (terms := max(len(ma), len(ar)) - 1) > MAX_ORDER:
        raise ValueError(
            f"loop has an order process of {terms:,} terms, past the limit of {MAX_ORDER:,}; "
            "analyse it and its supplier together, as a bw.Chain."
        )
    zeros = np.concatenate([orders.zeros, *map(_roots, own_ma)])
    poles = np.concatenate([orders.poles, *map(_roots, own_ar)])
    ma = reflected(ma, zeros)
    if not orders.is_factored:
        tops = [*own_ma, np.array([orders.gain]), *_from_roots(orders.zeros)]
    factored = [reflected(top, _roots(top)) for top in tops], bottoms

    # Errors peak beside a root, so its angle joins the frequencies of the check.
    omega = np.append(np.linspace(0, np.pi, 8 * terms + 64), abs(np.angle([*zeros, *poles])))
    gain = np.atleast_2d(frequency_response(loop, omega).amplitude_ratio)[-1]
    exact = gain * _amplitude(own_ma, own_ar, omega)
    for above, below in (
        *(([a], [b]) for a, b in (lowest_terms(ma, ar, poles), (ma, ar))),
        factored,
    ):
        # The floor allows for a zero on the circle, where no relative error can be small.
        error = abs(_amplitude(above, below, omega) - exact) / (exact + 1e-3 * abs(ma[0]))
        if error.max() <= TOLERANCE:
            found = _model(above, below, demand.d, demand.sigma, mean)
            drift = demand._slope() * gain[0] * math.prod(1 - sum(x.ar) for x in found._factors())
            period = demand.period if demand.seasonal_d else None
            return replace(found, seasonal_d=demand.seasonal_d, period=period, drift=drift)
    raise _inexact("amplitude", error.max())


def _of_several_markets(model: Model, node: Node, mean: float) -> ARIMA:
    """Factor the orders' spectrum by way of their Kalman predictor."""
    for process in processes(model.demand):
        if isinstance(process, ARIMA) and process.drift:
            raise ValueError(f"demand={process} has a drift; in a network, pass it without.")
    zeros, poles, d, sigma = spectral_factor(model.derived.graph, node.position, model.demand)
    exact = exact_variances(model)["orders"][0, node.position]
    tops, bottoms = _from_roots(zeros), _from_roots(poles)
    ma, ar = ([reduce(np.convolve, factors, np.ones(1))] for factors in (tops, bottoms))
    omega, error = np.append(np.linspace(0, np.pi, 257), abs(np.angle(poles))), 0.0
    if np.allclose(_amplitude(ma, ar, omega), _amplitude(tops, bottoms, omega), 1e-11, 0):
        tops, bottoms = ma, ar
    found = _model(tops, bottoms, d, sigma, mean)
    if not d:
        passing = Model(Echelon(Constant(), OrderUpTo(), 0), found)
        error = abs(exact_variances(passing)["demand"].item() / exact - 1)
    if not error <= TOLERANCE:
        raise _inexact("variance", error)
    return found


def _inexact(measure: str, error: float) -> ValueError:
    return ValueError(
        f"loop has an order process whose roots cluster so closely that a model would miss its "
        f"{measure} by a share of {error:.2g}; analyse it and its supplier together, as one loop."
    )


def _model(tops: Factors, bottoms: Factors, d: int, sigma: float, mean: float) -> ARIMA:
    sigma *= abs(np.prod([top[0] for top in tops]))
    ma, ar = [_lags(top / top[0]) for top in tops], [_lags(-bottom) for bottom in bottoms]
    pairs = list(itertools.zip_longest(filter(None, ar), filter(None, ma), fillvalue=()))
    if len(pairs) > 1:
        return FactoredARIMA(d=d, sigma=sigma, mean=mean, factors=[ARIMA(*x) for x in pairs])
    return ARIMA(*(pairs[0] if pairs else ((), ())), d, sigma, mean)


def _from_roots(found: Array) -> list[Array]:
    """Return real factors of first and second order, each of which starts with 1."""
    real, upper = found[found.imag == 0].real, found[found.imag > 0]
    pairs = (np.array([1, -2 * z.real, abs(z) ** 2]) for z in upper)
    return [*(np.array([1, -x]) for x in real if x), *pairs]


def _lags(coefficients: Array) -> list[float]:
    return (np.trim_zeros(coefficients[1:], "b") + 0.0).tolist()  # adding 0 turns -0.0 into 0.0


def _roots(coefficients: Array) -> Array:
    return roots(coefficients[None].astype(complex), np.array([0, len(coefficients)]))[0]


def _amplitude(tops: Factors, bottoms: Factors, omega: Array) -> Array:
    amplitude = np.ones(len(omega))
    for top, bottom in itertools.zip_longest(tops, bottoms, fillvalue=np.ones(1)):
        both = np.append(top, bottom)[None].astype(complex)
        bounds = np.cumsum([0, len(top), len(bottom)])
        amplitude *= circle.gains(both, bounds, np.array([[0, 1, 0, 1]]), omega, np.array([1]))[
            0, 0
        ]
    return amplitude
