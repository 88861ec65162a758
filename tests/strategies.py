"""Hypothesis strategies that cover every linear block."""

import numpy as np
from hypothesis import strategies as st

import bullwhip as bw


def number(low, high):
    return st.integers(round(100 * low), round(100 * high)).map(lambda n: n / 100)


def from_roots(roots):
    return np.atleast_1d(np.poly(roots))[1:]


roots = st.lists(number(-0.85, 0.85), max_size=2).map(from_roots)
arma = st.builds(bw.ARIMA, roots.map(np.negative), roots, st.just(0), number(0.5, 3))
arima = st.builds(bw.ARIMA, roots.map(np.negative), roots, st.integers(0, 1))
weights = st.lists(number(-0.5, 1), max_size=5).map(lambda rest: [1 - sum(rest), *rest])
forecasters = st.one_of(
    st.builds(bw.HoltWinters, number(0, 0.5), number(0, 0.2), number(0, 0.5), st.integers(2, 7)),
    st.builds(bw.DampedTrend, number(0, 1), number(0, 1), number(-0.9, 1)),
    st.builds(bw.DampedTrend, number(-0.9, -0.1), number(-2, -1.1), st.just(0.5)),
    st.builds(bw.Holt, number(0, 1), number(0, 1)),
    st.builds(bw.MMSE, arima),
    st.builds(bw.ExponentialSmoothing, number(0, 1.9)),
    st.builds(bw.WeightedMovingAverage, weights),
    st.builds(bw.MovingAverage, st.integers(1, 12)),
    st.just(bw.Naive()),
    st.just(bw.Constant()),
)
policies = st.one_of(
    st.builds(bw.APVIOBPCS, number(3, 9), number(1.5, 9), number(0, 2)),
    st.builds(bw.ProportionalOrderUpTo, number(0.6, 9)),
    st.just(bw.OrderUpTo()),
)
echelons = st.builds(bw.Echelon, forecasters, policies, st.integers(0, 6))
chains = st.builds(bw.Chain, st.lists(echelons, min_size=1, max_size=3), st.booleans())
loops = st.one_of(echelons, echelons, chains)
brisk_loops = loops.filter(lambda loop: bw.stability(loop).spectral_radius < 0.98)
