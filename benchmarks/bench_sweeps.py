"""Exact sweeps against a loop over python-control, and against kernels specialised by hand."""

import functools
from dataclasses import dataclass

import by_hand
import control
import numpy as np
from harness import Row, best_time, race

import bullwhip as bw

PEER = "loop over control.tf and control.norm"
UNIT = np.linspace(0.01, 0.99, 1000)
TREND = bw.Echelon(bw.DampedTrend(0.3, 0.2, 0.9), bw.OrderUpTo(), 2)


@dataclass(frozen=True)
class TwoRates(bw.Forecaster):
    """A user's block: the mean of two exponential smoothings."""

    fast: float
    slow: float
    states = ("fast_level", "slow_level")

    def step(self, state, demand, horizon):
        levels = [x + a * (demand - x) for x, a in zip(state, (self.fast, self.slow), strict=True)]
        return levels, sum(levels) / 2


def four_echelons(alpha, lead_time=2):
    """Yield the polynomials of each echelon of a chain of smoothing under OUT."""
    own, orders, stock = by_hand.order_up_to(
        [1, alpha - 1], [(lead_time + 1) * alpha], lead_time + 1
    )
    denominator = below = np.ones(1)
    for _ in range(4):
        denominator = np.convolve(denominator, own)
        yield denominator, np.convolve(below, orders), np.convolve(below, stock)
        below = np.convolve(below, orders)


def compare(name, loop, grid, peer, target=None, kernel=None, sample=200):
    ours = bw.sweep(loop, grid)
    size, axes = ours.stable.size, list(grid.values())
    chosen = np.transpose(
        [np.random.default_rng(i).integers(len(x), size=sample) for i, x in enumerate(axes)]
    )

    def theirs():
        return [peer(*(x[i] for x, i in zip(axes, index, strict=True))) for index in chosen]

    for index, (stable, *norms) in zip(map(tuple, chosen), theirs(), strict=True):
        assert ours.stable.values[index] == stable
        np.testing.assert_allclose(
            [ours.bullwhip.values[index], ours.nsamp.values[index]], norms, rtol=1e-6
        )
    sweep = functools.partial(bw.sweep, loop, grid)
    yield race(f"{name}, per point", PEER, sweep, theirs, target, units=(size, sample))
    if kernel:
        for variable, values in zip(ours.values(), kernel(*axes), strict=True):
            np.testing.assert_allclose(variable, values, rtol=1e-6)
        # Each runs several times in a row, as Numba's threads spin for a while after a call.
        turns = [[best_time(f, 30) for f in (sweep, lambda: kernel(*axes))] for _ in range(6)]
        yield Row("The same", "kernel specialised by hand", *np.min(turns, axis=0) / size, 1 / 5)


def through(model):
    return lambda *point: by_hand.through_control(*model(*point))


def chain_peer(alpha):
    stable, *norms = np.transpose(
        [by_hand.through_control(*stage) for stage in four_echelons(alpha)]
    )
    return stable.all(), *norms


def one_call():
    def ours():
        return bw.variances(bw.Echelon(bw.DampedTrend(0.3, 0.2, 0.9), bw.OrderUpTo(), 2))

    theirs = functools.partial(through(by_hand.damped_trend), 0.3, 0.2)
    np.testing.assert_allclose([ours().bullwhip, ours().nsamp], theirs()[1:])
    batches = (lambda f=f: [f() for _ in range(200)] for f in (ours, theirs))
    return race(
        "One variances call, building the loop",
        "control.tf and control.norm",
        *batches,
        5,
        units=(200, 200),
    )


def amplitudes():
    omega, values = np.linspace(0, np.pi, 512), UNIT[::10]

    def ours():
        return bw.sweep(
            TREND, {"alpha": values, "beta": values}, metrics=["amplitude_ratio"], omega=omega
        )

    def theirs():
        models = (by_hand.damped_trend(value, value) for value in values)
        return [
            control.frequency_response(by_hand.transfer_function(o, a), omega).magnitude
            for a, o, _ in models
        ]

    np.testing.assert_allclose(ours().amplitude_ratio.values.diagonal().T, theirs())
    work = "Amplitude ratios of 10,000 loops at 512 frequencies, per loop"
    return race(work, "control.frequency_response", ours, theirs, 100, units=(10_000, 100))


def run():
    trend, rates = (
        by_hand.second_order_kernel(p)
        for p in (by_hand.damped_trend_parts, by_hand.two_rates_parts)
    )
    yield from compare(
        "Damped trend, 1000 x 1000, lead time 2",
        TREND,
        {"alpha": UNIT, "beta": UNIT},
        through(by_hand.damped_trend),
        5000,
        trend,
    )
    loop, times = (
        bw.Echelon(bw.ExponentialSmoothing(0.2), bw.APVIOBPCS(4, 4), 8),
        np.linspace(1, 20, 1000),
    )
    yield from compare(
        "APVIOBPCS, 1000 x 1000, lead time 8",
        loop,
        {"ti": times + 0.01, "tw": times + 0.02},
        through(by_hand.apviobpcs),
        2000,
        by_hand.apviobpcs_kernel,
    )
    loop = bw.Echelon(TwoRates(0.5, 0.1), bw.OrderUpTo(), 2)
    yield from compare(
        "A user's block, 1000 x 1000, lead time 2",
        loop,
        {"fast": UNIT, "slow": UNIT / 2},
        through(by_hand.two_rates),
        2000,
        rates,
    )
    loop, gains = (
        bw.Echelon(bw.HoltWinters(0.1, 0.01, 0.2, 52), bw.OrderUpTo(), 4),
        np.linspace(0.05, 0.4, 300),
    )
    yield from compare(
        "Holt-Winters, period 52, 300 x 300",
        loop,
        {"alpha": gains, "gamma": gains},
        through(by_hand.holt_winters),
        sample=30,
    )
    chain = bw.Chain([bw.Echelon(bw.ExponentialSmoothing(0.2), bw.OrderUpTo(), 2)] * 4)
    yield from compare(
        "Four echelons, 300,000 points",
        chain,
        {"*alpha": np.linspace(0.1, 0.9, 300_000)},
        chain_peer,
        sample=40,
    )
    yield one_call()
    yield amplitudes()
