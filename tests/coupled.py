"""Whole loops as a user writes them, and their matrices and variances found independently."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

import bullwhip as bw


@dataclass(frozen=True)
class Transshipment(bw.CustomLoop):
    """Two shops with smoothing, the proportional policy and a lead time of 1."""

    alpha: float
    ti: float
    share: float

    nodes = markets = ("north", "south")
    states = tuple(f"{x} {name}" for name in ("stock", "wip", "level") for x in ("north", "south"))

    def step(self, state, demand):
        stock, wip = [state[i] - demand[i] for i in (0, 1)], state[2:4]
        level = [state[4 + i] + self.alpha * (demand[i] - state[4 + i]) for i in (0, 1)]
        orders = [level[i] + (level[i] - stock[i] - wip[i]) / self.ti for i in (0, 1)]
        moved = self.share * (stock[0] - stock[1])
        opening = [stock[0] - moved + wip[0], stock[1] + moved + wip[1]]
        outputs = {"orders": orders, "net_stock": stock, "wip": wip, "forecast": level}
        return [*opening, *orders, *level], outputs


@dataclass(frozen=True)
class Shelf(bw.CustomLoop):
    """Sales follow the last period's stock. It calls the built-in blocks."""

    forecaster: bw.Forecaster
    policy: bw.Policy
    pull: float

    nodes = markets = ("shop",)
    states = ("stock", "arrival", "wip", "level")

    def step(self, state, demand):
        last, arrival, wip, level = state
        sales = demand[0] + self.pull * last
        stock = last + arrival - sales
        (level,), forecast = self.forecaster.step([level], sales, 1)
        _, order = self.policy.step([], forecast, forecast, stock, wip)
        outputs = {"orders": [order], "net_stock": [stock], "demand": [sales]}
        return [stock, wip, order, level], outputs


def shelf(alpha, ti, pull):
    return Shelf(bw.ExponentialSmoothing(alpha), bw.ProportionalOrderUpTo(ti), pull)


@dataclass(frozen=True)
class Ring(bw.CustomLoop):
    """Shops that each pass stock to the next. It has four states for each."""

    size: int
    ti: float = 3.0
    share: float = 0.2

    nodes = markets = property(lambda self: tuple(f"shop {i}" for i in range(self.size)))
    states = property(lambda self: [f"x{i}" for i in range(4 * self.size)])

    def step(self, state, demand):
        n = self.size
        opening, older, newer, level = (state[k * n : (k + 1) * n] for k in range(4))
        stock = [x - d for x, d in zip(opening, demand, strict=True)]
        level = [x + 0.25 * (d - x) for x, d in zip(level, demand, strict=True)]
        gaps = [2 * level[i] - stock[i] - older[i] - newer[i] for i in range(n)]
        orders = [level[i] + gaps[i] / self.ti for i in range(n)]
        opening = [stock[i] + older[i] + self.share * (stock[i - 1] - stock[i]) for i in range(n)]
        outputs = {"orders": orders, "net_stock": stock, "forecast": level}
        return [*opening, *newer, *orders, *level], outputs


def matrices(loop):
    """Read A, B, C and D off a linear step. The outputs are the orders, and then net stock."""
    size = len(loop.states)

    def column(unit):
        state, outputs = loop.step(unit[:size], unit[size:])
        return [*state, *outputs["orders"], *outputs["net_stock"]]

    m = np.transpose([column(unit) for unit in np.eye(size + len(loop.markets)).tolist()])
    return m[:size, :size], m[:size, size:], m[size:, :size], m[size:, size:]


def lyapunov_variances(a, b, c, d):
    """Return the outputs' variances under white inputs of variance 1."""
    return np.diag(c @ scipy.linalg.solve_discrete_lyapunov(a, b @ b.T) @ c.T + d @ d.T)


def stepped(loop, state, demand):
    """Step a loop through ``demand[period, market]``, and return ``[node, period]`` by signal."""
    history = []
    for period in np.asarray(demand, float).tolist():
        state, outputs = loop.step(list(state), period)
        history.append(outputs)
    return {name: np.transpose([x[name] for x in history]) for name in history[0]}
