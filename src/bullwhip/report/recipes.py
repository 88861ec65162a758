"""Calculations that reports both run and print, so they use only NumPy and the public names."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import optimize, special

import bullwhip as bw


def is_stable(loop: bw.Echelon, demand: pd.Series, review_period: int = 1) -> bool:
    """Tell whether a loop is stable or, if it adapts, stays bounded on this demand."""
    limits = bw.Limits(review_period=review_period)
    return bw.sweep(loop, {"lead_time": [loop.lead_time]}, demand, limits=limits).stable.item()


def ratios(loop: bw.Echelon, demand: pd.Series) -> dict:
    """Return a loop's stability, and its bullwhip and NSAmp by each route that applies."""
    row: dict = {"stable": is_stable(loop, demand)}
    routes: dict = {"simulated": bw.simulate(loop, demand)} if row["stable"] else {}
    try:
        row["spectral_radius"] = bw.stability(loop).spectral_radius
        routes["iid"] = bw.variances(loop, bw.ARIMA(mean=demand.mean(), sigma=demand.std(ddof=0)))
        routes["spectrum"] = bw.periodogram_variances(loop, demand)
    except (bw.NonlinearError, bw.UnstableError):
        pass  # an adaptive or unstable loop has no exact ratios
    for route, found in routes.items():
        row |= {f"bullwhip_{route}": found.bullwhip, f"nsamp_{route}": found.nsamp}
    return row


def limits_for(demand: pd.Series, review_period: int = 1) -> bw.Limits:
    """Allow returns only where the demand itself has some."""
    return bw.Limits(no_returns=bool(demand.min() >= 0), review_period=review_period)


def starting_level(loop: bw.Echelon, demand: pd.Series, holdout: int) -> float:
    """Return the demand at which a run starts. The held-out periods have no say in it."""
    return np.asarray(bw.simulate(loop, demand.to_numpy()[: len(demand) - holdout]).start).item()


def signals(loop: bw.Echelon, demand: pd.Series, level: float, cycle: int = 1) -> np.ndarray:
    """Return, for each period, the latest review cycle's demand, order and stock less its target.

    That stock is the bottom of the saw-tooth. A fourth row has the period's own.
    """
    y, t = demand.to_numpy(), np.arange(len(demand))
    run = bw.simulate(loop, y, level, limits=limits_for(demand, cycle))
    off_target = run.net_stock - getattr(loop.policy, "cover", 0) * cycle * level
    totals = np.convolve(np.append(np.full(cycle - 1, level), y), np.ones(cycle), "valid")
    lowest = np.argmin([off_target[phase::cycle].mean() for phase in t[:cycle]])
    review, bottom = t - t % cycle, np.maximum(t - (t - lowest) % cycle, lowest)
    return np.array([totals[review], run.orders[review], off_target[bottom], off_target])


def with_errors(run: np.ndarray, loop: bw.Echelon, demand: pd.Series, holdout: int) -> np.ndarray:
    """Add a row of forecast errors to `signals`. It is NaN in the periods that give their start."""
    y = demand.to_numpy()
    leading = np.isnan(bw.forecast_errors(loop.forecaster, y[: len(y) - holdout])).sum()
    start = np.asarray(bw.simulate(loop, y[:leading]).start).item()
    errors = bw.forecast_errors(loop.forecaster, y, start)
    return np.vstack([run, np.append(np.full(leading, np.nan), errors[leading:])])


def objectives(run: np.ndarray, mean: Callable = lambda x: x.mean(axis=-1)) -> dict:
    """Return every objective over some periods of `signals`."""
    centred = run[1:3] - run[1:3].mean(axis=-1, keepdims=True)
    orders, stock = np.sqrt(np.maximum(mean(centred**2) - mean(centred) ** 2, 0))
    rms = np.sqrt(mean(run[2] ** 2))
    found = {"orders": orders, "net_stock": stock, "stock_rms": rms}
    for errors in run[4:]:
        found["forecast_error"] = np.sqrt(mean(errors[~np.isnan(errors)] ** 2))
    return found | {"sum": orders + stock, "sum_rms": orders + rms}


def scores(run: np.ndarray, objective: str, holdout: int, service_level: float = 0.95) -> dict:
    """Score `signals` on the periods that tuning sees, and on those held out."""
    row, parts = {}, np.split(run, [run.shape[1] - holdout], axis=1)
    for prefix, part in zip(["", "holdout_"] if holdout else [""], parts, strict=False):
        values, spread = objectives(part), part[0].std() if np.ptp(part[0]) else np.nan
        row[prefix + "score"] = values[objective]
        row[prefix + "bullwhip"] = (values["orders"] / spread) ** 2
        row[prefix + "nsamp"] = (values["net_stock"] / spread) ** 2
        row[prefix + "mean_stock"], row[prefix + "stock_std"] = part[2].mean(), values["net_stock"]
        row[prefix + "orders_std"] = values["orders"]
        # The least safety stock with which that share of these periods end with no backlog.
        safety_stock = np.quantile(-part[3], service_level, method="inverted_cdf")
        row[prefix + "safety_stock"] = safety_stock
        row[prefix + "on_hand"] = np.maximum(part[3] + safety_stock, 0).mean()
    return row


def safety_stock_for(
    loop: bw.Echelon, demand: pd.Series, service_level: float, cycle: int = 1
) -> float:
    """Return the safety stock with which a share of later periods should end with no backlog.

    It is the larger of two bounds on the loop's past shortfalls, of which recent ones count more.
    Their quantile catches a long tail, and Student's prediction bound allows for having seen few.
    It is NaN for a loop that takes no notice of its stock.
    """
    y, limits, unit = demand.to_numpy(), limits_for(demand, cycle), demand.abs().mean()
    without, with_unit = (bw.simulate(loop, y, None, x, limits=limits).net_stock for x in (0, unit))
    cycles = max(len(y) // cycle - min(12, len(y) // cycle // 4), 1)  # after a warm-up
    short = -without[-cycles * cycle :].reshape(cycles, cycle)
    weights = special.softmax(3 * np.arange(cycles) / cycles)  # they fall by e in each third
    rank = min(service_level * (1 + 1 / short.size), 1)
    quantile = np.quantile(
        short.ravel(), rank, weights=weights.repeat(cycle), method="inverted_cdf"
    )

    # Shortfalls within a lead time and a cycle of each other share some of their errors.
    n = max(cycle / (loop.lead_time + cycle) / (weights @ weights), 3)
    mean = weights @ short  # in each period of a review cycle
    spread = np.sqrt(weights @ (short - mean) ** 2 * (n + 1) / (n - 1)) + 1e-9 * unit
    each = mean + special.stdtrit(n - 1, service_level) * spread
    student = optimize.brentq(
        lambda stock: special.stdtr(n - 1, (stock - mean) / spread).mean() - service_level,
        each.min() - spread.max(),
        each.max() + spread.max(),
        xtol=1e-12 * unit,
    )
    # Where stock decays, a unit of safety stock keeps less than a unit in stock.
    kept = np.mean(with_unit - without) / unit
    return float(max(quantile, student) / kept) if abs(kept) > 1e-6 else np.nan


def order_rule(
    loop: bw.Echelon, demand: pd.Series, safety_stock: float, cycle: int = 1
) -> Callable[[float, float], float]:
    """Return the order of the last period, as a function of the stock on hand and on order."""
    y, limits, unit = demand.to_numpy(), limits_for(demand, cycle), demand.abs().mean()
    simulator = bw.Simulator(
        loop, np.asarray(bw.simulate(loop, y).start).item(), safety_stock, limits
    )
    for value in y[:-1].tolist():
        simulator.serve(value)
        simulator.order()
    state = simulator.state.to_dict()

    def last_period(moves: dict) -> dict:
        simulator.state = state | {name: state[name] + x for name, x in moves.items()}
        seen = simulator.serve(y[-1])
        return {"on_hand": seen.net_stock, "on_order": seen.wip, "order": simulator.order().orders}

    # Find a state that moves the stock, and one that moves the pipeline, and by how much.
    simulated = last_period({})
    moved_by: dict = {}
    for name in (name for name in state if name.startswith(("plant_", "wip_"))):
        moved = last_period({name: unit})
        for signal in "on_hand", "on_order":
            if abs(slope := (moved[signal] - simulated[signal]) / unit) > 1e-6:
                moved_by.setdefault(signal, (name, round(slope, 9)))
        if len(moved_by) == 2:
            break

    def rule(on_hand: float, on_order: float) -> float:
        if on_order and "on_order" not in moved_by:
            raise ValueError(
                f"on_order={on_order:g} has no place at a lead time of 0, where every earlier "
                "order has arrived; give the true lead time, or count those goods as on hand."
            )
        given = {"on_hand": on_hand, "on_order": on_order}
        moves = {name: (given[x] - simulated[x]) / slope for x, (name, slope) in moved_by.items()}
        return float(last_period(moves)["order"])

    return rule


def robustness(loop: bw.Echelon) -> dict:
    """Return a loop's margins, and the true lead times around its plant's at which it is stable."""
    row = bw.open_loop(loop).to_frame().iloc[0].to_dict()
    true = getattr(loop.plant, "lead_time", loop.lead_time)
    true = true if isinstance(true, int) else round(sum(k * p for k, p in true.items()))
    tried = (max(true - 12, 0), min(true + 12, 5000))
    for wip in ("measured", "own_orders"):
        feedback = loop.replace(forecaster=bw.Constant(), wip=wip)  # a forecast is outside it
        spans = bw.stable_intervals(feedback, "plant.lead_time", tried)
        low, high = next((s for s in spans if s[0] <= true <= s[1]), (np.nan, np.nan))
        row |= {f"shortest_{wip}": low, f"longest_{wip}": high}
    return row | {"longest_tried": tried[1]}


def autoregression(demand: pd.Series) -> bw.ARIMA:
    """Fit the Yule-Walker equations at each order up to 13, and keep the one of least AIC."""
    y = demand.to_numpy() - demand.mean()
    lags = np.arange(min(14, len(y) // 4 + 1))
    gamma = np.array([y[k:] @ y[: len(y) - k] for k in lags]) / len(y)
    toeplitz = gamma[abs(np.subtract.outer(lags, lags))]
    fits = [np.linalg.solve(toeplitz[:p, :p], gamma[1 : p + 1]) for p in lags]
    noise = np.array([gamma[0] - ar @ gamma[1 : len(ar) + 1] for ar in fits])
    best = np.argmin(len(y) * np.log(noise) + 2 * lags)
    return bw.ARIMA(fits[best].tolist(), sigma=np.sqrt(noise[best]), mean=demand.mean())


SCORING = limits_for, starting_level, signals, with_errors, objectives, scores
ORDERING = safety_stock_for, order_rule
