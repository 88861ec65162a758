"""The model's equations stepped directly, sharing no code with the package.

Everything is a deviation from rest. The arithmetic is generic, so mpmath numbers work too.
"""

import numpy as np

import bullwhip as bw


def forecasts(method, demand, horizon):
    """Yield each period's forecasts, 1 to ``horizon`` periods ahead."""
    if isinstance(method, bw.MMSE):
        yield from conditional_means(method.demand, demand, horizon)
    elif isinstance(method, bw.Constant):
        yield from ([0] * horizon for _ in demand)
    elif hasattr(method, "alpha"):
        yield from smoothed(method, demand, horizon)
    else:
        window = getattr(method, "window", 1)
        weights = getattr(method, "weights", [1 / window] * window)
        for t in range(len(demand)):
            yield [sum(w * demand[t - i] for i, w in enumerate(weights) if i <= t)] * horizon


def smoothed(method, demand, horizon):
    beta, gamma = getattr(method, "beta", 0), getattr(method, "gamma", 0)
    phi, period = getattr(method, "phi", 1), getattr(method, "period", 1)
    reach = np.cumsum([phi**k for k in range(1, horizon + 1)]).tolist()
    level = trend = 0
    season = [0] * period
    for t, d in enumerate(demand):
        error = d - (level + phi * trend + season[t % period])
        level += phi * trend + method.alpha * error
        trend = phi * trend + method.alpha * (beta * error)
        season[t % period] += gamma * error
        yield [level + r * trend + season[(t + k) % period] for k, r in enumerate(reach, 1)]


def integrated_ar(model):
    return (-np.convolve([1, *np.negative(model.ar)], [1, -1] if model.d else [1])[1:]).tolist()


def expected(ar, ma, demand, shocks):
    terms = [*zip(ar, reversed(demand), strict=False), *zip(ma, reversed(shocks), strict=False)]
    return sum(c * x for c, x in terms)


def conditional_means(model, demand, horizon):
    ar, seen, shocks = integrated_ar(model), [], []
    for d in demand:
        shocks.append(d - expected(ar, model.ma, seen, shocks))
        seen.append(d)
        path, noise = seen[-len(ar) - 1 :], shocks[-len(model.ma) - 1 :]
        for _ in range(horizon):
            path.append(expected(ar, model.ma, path, noise))
            noise.append(0)
        yield path[-horizon:]


def demand_impulse(model, periods, one=1.0):
    ar, demand, shocks = integrated_ar(model), [], []
    for t in range(periods):
        shock = one * (t == 0)
        demand.append(expected(ar, model.ma, demand, shocks) + shock)
        shocks.append(shock)
    return demand


def run_echelon(echelon, demand, seen):
    policy, tp = echelon.policy, echelon.lead_time
    ti = getattr(policy, "ti", 1)
    tw, cover = getattr(policy, "tw", ti), getattr(policy, "cover", 0)
    placed, stock, rows = [0] * (tp + 1), 0, []
    for d, f in zip(demand, forecasts(echelon.forecaster, seen, tp + 1), strict=True):
        stock += placed.pop(0) - d
        wip = sum(placed)
        placed.append(f[tp] + (cover * f[tp] - stock) / ti + (sum(f[:tp]) - wip) / tw)
        rows.append((placed[-1], stock, wip, f[0]))
    return [list(column) for column in zip(*rows, strict=True)]


def run(loop, demand):
    """Return [signal, echelon, period], for orders, net stock, wip and forecast."""
    below, found = list(demand), []
    for echelon in getattr(loop, "echelons", [loop]):
        seen = list(demand) if getattr(loop, "share_demand", False) else below
        found.append(run_echelon(echelon, below, seen))
        below = found[-1][0]
    return np.array(found).swapaxes(0, 1)
