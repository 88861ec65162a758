"""A batch of local level fits against statsmodels, in seconds a series."""

import warnings

import numpy as np
from harness import Row, best_time
from statsmodels.tsa.statespace.structural import UnobservedComponents

import bullwhip as bw

SERIES, WEEKS = 2000, 52
SAMPLED = 40  # statsmodels fits one series at a time, so a sample gives its rate


def weekly_sales():
    """Return series whose true q runs from 0.001 to 1."""
    rng = np.random.default_rng(0)
    steps = rng.normal(size=(SERIES, WEEKS)) * 10 ** rng.uniform(-1.5, 0, (SERIES, 1))
    return 20 + steps.cumsum(axis=1) + rng.normal(size=(SERIES, WEEKS))


def model(y):
    return UnobservedComponents(y, "llevel", use_exact_diffuse=True)


def peer_fits(batch):
    with warnings.catch_warnings(action="ignore"):
        return [model(y).fit(disp=False, cov_type="none") for y in batch]


def run():
    sales = weekly_sales()
    ours = bw.local_level(sales)
    for row, theirs in enumerate(peer_fits(sales[:SAMPLED])):
        assert ours.log_likelihood[row] >= theirs.llf - 1e-4
        if np.isfinite(ours.q[row]):
            variances = ours.noise_variance[row] * np.array([1, ours.q[row]])
            level = model(sales[row]).smooth(variances).level.smoothed
            np.testing.assert_allclose(ours.level[row], level, rtol=0, atol=1e-8)
    yield Row(
        f"Local-level fits, {SERIES:,} series x {WEEKS} weeks (a series)",
        "statsmodels UnobservedComponents",
        best_time(lambda: bw.local_level(sales)) / SERIES,
        best_time(lambda: peer_fits(sales[:SAMPLED]), repeats=3) / SAMPLED,
        target=100,
    )
