"""Answers that owe nothing to the package, and the paper's tables."""

import json
from pathlib import Path

import mpmath as mp
import numpy as np
from scipy.optimize import nnls
from scipy.signal import lfilter

import bullwhip as bw

TABLES = json.loads(Path(__file__).with_name("tliche_tables.json").read_text())["models"]
FIGURE_1 = bw.ARIMA(ar=[0.6, 0.4, -0.3], ma=[0.1, 0.08], mean=10 / 0.3)
PAPER_COSTS = bw.Costs(holding=1, backlog=2)


def table_demand(row):
    return bw.ARIMA(row["ar"], row["ma"], mean=10 / (1 - sum(row["ar"])))


def weighted(weights, lead_time):
    return bw.Echelon(bw.WeightedMovingAverage(weights), bw.OrderUpTo(), lead_time)


def impulse(demand, periods):
    response = lfilter([1, *demand.ma], [1, *np.negative(demand.ar)], np.eye(1, periods)[0])
    return demand.sigma * (response.cumsum() if demand.d else response)


def random_polynomial(rng, factors, modulus):
    """Return the coefficients, from lag 1, of real roots and pairs with moduli ``modulus()``."""
    roots = []
    for _ in range(factors):
        pair = modulus() * np.exp(1j * rng.uniform(0, np.pi) * np.array([1, -1]))
        roots += list(pair) if rng.random() < 0.5 else [modulus() * rng.choice([-1, 1])]
    return np.atleast_1d(np.poly(roots)).real[1:]


def autocovariances(demand, lags):
    """Solve the Yule-Walker equations in mpmath's working precision."""
    ar, ma = [mp.mpf(a) for a in demand.ar], [mp.mpf(m) for m in (1, *demand.ma)]
    psi = []
    for k, theta in enumerate(ma):
        psi.append(theta + mp.fdot(ar[:k], psi[::-1][: len(ar)]))
    forced = [mp.fdot(ma[k:], psi[: len(ma) - k]) for k in range(len(ma))] + [0] * (lags + len(ar))
    system = mp.eye(len(ar) + 1)
    for k in range(len(ar) + 1):
        for i, a in enumerate(ar, 1):
            system[k, abs(k - i)] -= a
    gamma = list(mp.lu_solve(system, forced[: len(ar) + 1]))
    while len(gamma) <= lags:
        gamma.append(forced[len(gamma)] + sum(a * gamma[-i] for i, a in enumerate(ar, 1)))
    return np.array(gamma) * demand.sigma**2


def error_covariance(demand, window, lead_time):
    """Return G, with x'Gx the paper's equation 4: the errors' covariance, one weight at a time."""
    risk = lead_time + 1
    with mp.workdps(50):
        gamma = autocovariances(demand, window + risk)
        future = sum(gamma[abs(i - j)] for i in range(risk) for j in range(risk))
        cross = [sum(gamma[j + 1 : j + 1 + risk]) for j in range(window)]
        # Less the variance, which cancels, so that doubles will do from here on.
        past = np.array(risk**2 * (gamma[:window] - gamma[0]), float)
        half = np.array([(future + risk**2 * gamma[0]) / 2 - risk * c for c in cross], float)
    ages = np.arange(window)
    return half[:, None] + half + past[abs(ages[:, None] - ages)]


def least_on_simplex(gram):
    """Minimise x'Gx by Lawson and Hanson's nonnegative least squares, which is exact for it."""
    values, axes = np.linalg.eigh(gram / gram.diagonal().min())
    rows = np.vstack([(axes * np.sqrt(values.clip(0))).T, np.ones(len(gram))])
    scaled, _ = nnls(rows, np.eye(len(rows))[-1], maxiter=100 * len(gram))
    return scaled / scaled.sum()
