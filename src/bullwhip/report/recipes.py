"""Calculations that reports both run and print, so they use only NumPy and the public names."""

from collections.abc import Callable

import numpy as np
import pandas as pd

import bullwhip as bw


def is_stable(loop: bw.Echelon, demand: pd.Series) -> bool:
    """Tell whether a loop is stable or, if it adapts, stays bounded on this demand."""
    return bw.sweep(loop, {"lead_time": [loop.lead_time]}, demand).stable.item()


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


def limits_for(demand: pd.Series) -> bw.Limits:
    """Allow returns only where the demand itself has some."""
    return bw.Limits(no_returns=bool(demand.min() >= 0))


def starting_level(loop: bw.Echelon, demand: pd.Series, holdout: int) -> float:
    """Return the demand at which a run starts. The held-out periods have no say in it."""
    return np.asarray(bw.simulate(loop, demand.to_numpy()[: len(demand) - holdout]).start).item()


def signals(loop: bw.Echelon, demand: pd.Series, level: float) -> np.ndarray:
    """Return demand, orders, stock less its target, and forecast errors, period by period."""
    y = demand.to_numpy()
    run = bw.simulate(loop, y, level, limits=limits_for(demand))
    off_target = run.net_stock - getattr(loop.policy, "cover", 0) * level
    return np.array([y, run.orders, off_target, y - np.append(level, run.forecast[:-1])])


def objectives(run: np.ndarray, mean: Callable = lambda x: x.mean(axis=-1)) -> dict:
    """Return every objective over some periods of `signals`."""
    centred = run[1:3] - run[1:3].mean(axis=-1, keepdims=True)
    orders, stock = np.sqrt(np.maximum(mean(centred**2) - mean(centred) ** 2, 0))
    rms, error = np.sqrt(mean(run[2:] ** 2))
    sums = {"sum": orders + stock, "sum_rms": orders + rms}
    return {"orders": orders, "net_stock": stock, "stock_rms": rms, "forecast_error": error} | sums


def scores(run: np.ndarray, objective: str, holdout: int) -> dict:
    """Score `signals` on the periods that tuning sees, and on those held out."""
    row, parts = {}, np.split(run, [run.shape[1] - holdout], axis=1)
    for prefix, part in zip(["", "holdout_"] if holdout else [""], parts, strict=False):
        values, spread = objectives(part), part[0].std() if np.ptp(part[0]) else np.nan
        row[prefix + "score"] = values[objective]
        row[prefix + "bullwhip"] = (values["orders"] / spread) ** 2
        row[prefix + "nsamp"] = (values["net_stock"] / spread) ** 2
        row[prefix + "mean_stock"], row[prefix + "stock_std"] = part[2].mean(), values["net_stock"]
        row[prefix + "orders_std"] = values["orders"]
        # The least safety stock with which 95% of these periods end with no backlog.
        safety_stock = -np.sort(part[2])[part.shape[1] // 20]
        row[prefix + "safety_stock"] = safety_stock
        row[prefix + "on_hand"] = np.maximum(part[2] + safety_stock, 0).mean()
    return row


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


SCORING = limits_for, starting_level, signals, objectives, scores
