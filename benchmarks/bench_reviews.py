"""An exact sweep over review periods and a gain, against the loop that SciPy's user would write."""

import numpy as np
import scipy.linalg
from harness import race

import bullwhip as bw

ALPHA, LEAD_TIME, RHO, MEAN, SIGMA = 0.2, 4, 0.6, 100, 20
LOOP = bw.Echelon(bw.ExponentialSmoothing(ALPHA), bw.ProportionalOrderUpTo(2), LEAD_TIME)
DEMAND = bw.ARIMA([RHO], mean=MEAN, sigma=SIGMA)
METRICS = ["bullwhip", "nsamp"]


def by_hand(cycle, ti):
    """The state is demand, the forecast, net stock and the last Tp + 1 orders, the latest first."""
    size = 4 + LEAD_TIME
    a, b = np.zeros((size, size)), np.zeros(size)
    a[0, 0], b[0] = RHO, SIGMA
    a[1], b[1] = ALPHA * a[0], ALPHA * SIGMA
    a[1, 1] = 1 - ALPHA
    a[2], b[2] = -a[0], -SIGMA
    a[2, 2] = a[2, -1] = 1
    a[4:, 3:-1] = np.eye(LEAD_TIME)
    at_review, b_at_review, gain = a.copy(), b.copy(), cycle + LEAD_TIME / ti
    at_review[3] = gain * a[1] - (a[2] + a[4:].sum(axis=0)) / ti
    b_at_review[3] = gain * b[1] - b[2] / ti
    steps = [(at_review, np.outer(b_at_review, b_at_review))] + [(a, np.outer(b, b))] * (cycle - 1)

    transition, noise = np.eye(size), np.zeros((size, size))
    for step, added in steps:
        transition, noise = step @ transition, step @ noise @ step.T + added
    covariance, orders, stock = scipy.linalg.solve_discrete_lyapunov(transition, noise), 0, 0
    for step, added in steps:
        covariance = step @ covariance @ step.T + added
        orders, stock = orders + covariance[3, 3] / cycle, stock + covariance[2, 2] / cycle
    saw_teeth = np.array([cycle - 1, (cycle**2 - 1) / 12]) * MEAN**2
    return (np.array([orders, stock]) + saw_teeth) / covariance[0, 0]


def sweep(gains, target):
    cycles, ti = np.arange(1, 15), np.linspace(1.01, 10, gains)
    few = slice(None, None, max(gains // 50, 1))

    def ours():
        return bw.sweep(LOOP, {"review_period": cycles, "ti": ti}, DEMAND, METRICS)

    def theirs():
        return np.array([[by_hand(cycle, x) for x in ti[few]] for cycle in cycles.tolist()])

    found = ours()
    np.testing.assert_allclose(np.dstack([found[x][:, few] for x in METRICS]), theirs(), 1e-10)
    work = f"Exact variances, 14 review periods x {gains:,} gains, per point"
    peer = "scipy.linalg.solve_discrete_lyapunov"
    return race(work, peer, ours, theirs, target, units=(14 * gains, 14 * len(ti[few])))


def run():
    yield sweep(1000, 10)
    yield sweep(50, None)
