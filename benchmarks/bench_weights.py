"""Optimal moving-average weights against SciPy's SLSQP, in seconds a problem."""

import numpy as np
from harness import Row, best_time
from scipy.linalg import toeplitz
from scipy.optimize import minimize
from statsmodels.tsa.arima_process import arma_acovf

import bullwhip as bw

DEMAND = bw.ARIMA(ar=[0.6, 0.4, -0.3], ma=[0.1, 0.08])
LEAD_TIME = 5


def quadratic(window):
    """Return the Hessian and the gradient at 0 of the error, over the risk period squared."""
    risk = LEAD_TIME + 1
    gamma = arma_acovf([1, *np.negative(DEMAND.ar)], [1, *DEMAND.ma], window + risk)
    return 2 * toeplitz(gamma[:window]), -2 * np.convolve(gamma[1:], np.ones(risk), "valid") / risk


def slsqp(hessian, gradient):
    """SLSQP gets exact derivatives, and is not charged for building the problem."""
    ones = np.ones(len(gradient))
    return minimize(
        lambda x: (x @ (hessian @ x / 2 + gradient), hessian @ x + gradient),
        ones / len(ones),
        jac=True,
        method="SLSQP",
        bounds=[(0, None)] * len(ones),
        constraints={"type": "eq", "fun": lambda x: x.sum() - 1, "jac": lambda x: ones},
        options={"ftol": 1e-12, "maxiter": 1000},
    ).x


def compare(window):
    problem = quadratic(window)
    ours = bw.optimal_weights(DEMAND, window, LEAD_TIME).weights
    np.testing.assert_allclose(ours, slsqp(*problem), rtol=0, atol=1e-5)
    return Row(
        f"Optimal weights, ARMA(3, 2), window {window}",
        "scipy SLSQP",
        best_time(lambda: bw.optimal_weights(DEMAND, window, LEAD_TIME)),
        best_time(lambda: slsqp(*problem), repeats=3),
    )


def run():
    yield from map(compare, (12, 50, 200))
