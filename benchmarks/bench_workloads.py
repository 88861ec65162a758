"""Ordinary work from the manual, on its first call and a later one, against a plain loop.

Each peer is handed its polynomials ready made, and is timed on a sample of the points. A first
call is that of a new process which has imported the package, with the kernels on disk.
"""

import functools
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import by_hand
import control
import numpy as np
from bench_networks import respond
from bench_sweeps import TREND, TwoRates
from harness import Row, best_time, in_new_process
from scipy.signal import freqz, lfilter
from scipy.special import ndtr

import bullwhip as bw

SAMPLE = 60
PULSE, OMEGA = np.eye(1, 1000)[0], np.linspace(0, np.pi, 256)
SERIES = bw.ARIMA([0.5], mean=100, sigma=10).sample(200, seed=0)
ON_SERIES = {"demand": SERIES, "start": SERIES[0]}  # where the peers start
GAINS, TIMES = np.linspace(0.05, 0.95, 100), np.linspace(1.1, 9, 100)
POUT = bw.Echelon(bw.ExponentialSmoothing(0.2), bw.ProportionalOrderUpTo(2), 2)
APVIOBPCS = POUT.replace(policy=bw.APVIOBPCS(4, 4), lead_time=8)
AVERAGE = bw.Echelon(bw.MovingAverage(4), bw.OrderUpTo(), 2)
USERS = TREND.replace(forecaster=TwoRates(0.5, 0.1))
LEADS = {"lead_time": range(20)}
FEEDBACK = {"ti": TIMES + 5, "tw": TIMES + 5.01}


class Work(NamedTuple):
    loop: bw.Loop
    grid: dict
    metric: str
    peer: Callable  # of a point's values
    name: str = "scipy.signal.lfilter"
    options: dict = {}  # noqa: RUF012
    tolerance: float = 1e-6


def impulse(model):
    def nsamp(*point):
        bottom, _, stock = model(*point)
        return np.sum(lfilter(stock, bottom, PULSE) ** 2)

    return nsamp


def moving_average(window, lead_time):
    return by_hand.order_up_to(
        PULSE[:window], np.full(window, (lead_time + 1) / window), lead_time + 1
    )


def smoothing(alpha=0.2, ti=2, lead_time=2, demand=PULSE, echelons=1):
    for _ in range(echelons):
        demand, stock = respond(alpha, ti, lead_time, demand)
    return stock @ stock


def damped(lead_time, alpha, beta=0.2, phi=0.9):
    risk, reach = lead_time + 1, np.cumsum(phi ** np.arange(1, lead_time + 2)).sum()
    top = [alpha * (risk + reach * beta), alpha * (risk * phi * (beta - 1) - reach * beta)]
    bottom = [1, alpha + alpha * beta * phi - 1 - phi, phi * (1 - alpha)]
    return by_hand.order_up_to(bottom, top, risk)


def wrong_lead_time(true, ti):
    top = np.convolve([1, -0.8], [1, *[1 / ti] * true])
    top[-1] -= 0.2 * (1 + 2 / ti)
    return np.sum(lfilter(top, np.convolve([1, -0.8], [1, 1 / ti - 1]), PULSE) ** 2)


def two_rates(lead_time, fast):
    a1, a2, n0, n1 = by_hand.two_rates_parts.py_func(fast, 0.1)
    risk = lead_time + 1
    return by_hand.order_up_to([1, a1, a2], [n0 * risk / 3, n1 * risk / 3], risk)


def driven(model, demand):
    def nsamp(*point):
        bottom, _, stock = model(*point)
        return lfilter(stock, bottom, demand - demand[0]).var() / demand.var()

    return nsamp


def two_lead_times(first, second):
    demand = SERIES - SERIES[0]
    for lead_time in first, second, 2, 2, 2, 2:
        demand, stock = respond(0.2, 2, lead_time, demand)
    return stock.var() / SERIES.var()


def seasonal(lead_time, alpha):
    return by_hand.holt_winters(alpha, 0.2, period=12, risk=lead_time + 1)


def averages_in_a_chain(window, lead_time):
    bottom, orders, stock = moving_average(window, lead_time)
    faced = lfilter(orders, bottom, lfilter(orders, bottom, PULSE[:300]))
    return np.sum(lfilter(stock, bottom, faced) ** 2)


def average_gain(window, lead_time):
    bottom, orders, _ = moving_average(window, lead_time)
    return abs(freqz(orders, bottom, OMEGA)[1])


def under_a_walk(window, lead_time):
    bottom, _, stock = moving_average(window, lead_time)
    return np.sum(lfilter(stock, bottom, np.ones(100)) ** 2)


def gain(alpha, beta, omega=OMEGA):
    bottom, orders, _ = by_hand.damped_trend(alpha, beta)
    return abs(freqz(orders, bottom, omega)[1])


def radius(ti, tw):
    return abs(np.roots(by_hand.apviobpcs(ti, tw)[0])).max()


def gain_margin(ti, tw):
    with warnings.catch_warnings(action="ignore"):
        return control.stability_margins(
            control.tf([1 / ti], [1, 1 / tw - 1, *[0] * 7, -1 / tw], 1)
        )[0]


def shortfall(alpha, ti):
    return -respond(alpha, ti, 2, np.ones(300))[1].min()


def on_series(alpha, ti):
    return respond(alpha, ti, 2, SERIES - SERIES[0])[1].var() / SERIES.var()


def capped(alpha, ti):
    level, stock, pipeline, stocks = SERIES[0], 0, [SERIES[0]] * 3, []
    for demand in SERIES.tolist():
        stock += pipeline.pop(0) - demand
        level += alpha * (demand - level)
        pipeline.append(min(level + (2 * level - stock - sum(pipeline)) / ti, 125))
        stocks.append(stock)
    return np.var(stocks) / SERIES.var()


def by_monte_carlo(alpha, ti, shocks=np.random.default_rng(0).normal(size=(64, 1500))):  # noqa: B008
    return np.mean(respond(alpha, ti, 2, shocks)[1][:, 500:] ** 2)


def autoregressive(ar, alpha):
    return smoothing(alpha, demand=lfilter([1], [1, -ar], PULSE)) * (1 - ar**2)


BOTH, TRENDS = {"alpha": GAINS, "ti": TIMES}, {"alpha": GAINS, "beta": GAINS}
WINDOWS = {"window": range(1, 53), "lead_time": range(30)}
CONTROL = "control.tf and control.norm"
WORKS = {
    "Smoothing and POUT, 32 x 32": Work(
        POUT, {"alpha": GAINS[:96:3], "ti": TIMES[:96:3]}, "nsamp", smoothing
    ),
    "Damped trend": Work(TREND, TRENDS, "nsamp", impulse(by_hand.damped_trend)),
    "APVIOBPCS": Work(APVIOBPCS, FEEDBACK, "nsamp", impulse(by_hand.apviobpcs)),
    "A user's block": Work(
        USERS,
        {"fast": GAINS, "slow": GAINS / 2},
        "nsamp",
        impulse(by_hand.two_rates),
    ),
    "AR(1) demand": Work(
        POUT,
        {"demand.ar.0": GAINS, "alpha": GAINS},
        "nsamp",
        autoregressive,
        options={"demand": bw.ARIMA([0.5])},
    ),
    "Window x lead time": Work(AVERAGE, WINDOWS, "nsamp", impulse(moving_average)),
    "The same, by python-control": Work(
        AVERAGE,
        WINDOWS,
        "nsamp",
        lambda *x: by_hand.through_control(*moving_average(*x))[2],
        CONTROL,
    ),
    "The same, amplitude ratios": Work(
        AVERAGE, WINDOWS, "amplitude_ratio", average_gain, "scipy.signal.freqz", {"omega": OMEGA}
    ),
    "The same, under a random walk": Work(
        AVERAGE, WINDOWS, "net_stock", under_a_walk, options={"demand": bw.ARIMA(d=1)}
    ),
    "The same, on a series": Work(
        AVERAGE, WINDOWS, "nsamp", driven(moving_average, SERIES), options=ON_SERIES
    ),
    "101 lead times x Ti": Work(
        POUT, {"lead_time": range(101), "ti": TIMES}, "nsamp", lambda n, ti: smoothing(0.2, ti, n)
    ),
    "True lead time x Ti": Work(
        POUT, {"plant.lead_time": range(20), "ti": TIMES}, "nsamp", wrong_lead_time
    ),
    "Damped trend, 20 lead times": Work(TREND, LEADS | {"alpha": GAINS}, "nsamp", impulse(damped)),
    "Damped trend, 20 lead times, on a series": Work(
        TREND, LEADS | {"alpha": GAINS}, "nsamp", driven(damped, SERIES), options=ON_SERIES
    ),
    "A user's block, 20 lead times": Work(
        USERS, LEADS | {"fast": GAINS}, "nsamp", impulse(two_rates)
    ),
    "Chain of 4, 20 lead times": Work(
        bw.Chain([POUT] * 4),
        {"*lead_time": range(20), "*ti": TIMES},
        "nsamp",
        lambda n, ti: smoothing(0.2, ti, n, echelons=4),
    ),
    "Chain of 3, window x lead time": Work(
        bw.Chain([AVERAGE] * 3),
        {f"*{key}": values for key, values in WINDOWS.items()},
        "nsamp",
        averages_in_a_chain,
    ),
    "Chain of 6, two lead times, on a series": Work(
        bw.Chain([POUT] * 6),
        {f"echelons.{i}.lead_time": range(32) for i in range(2)},
        "nsamp",
        two_lead_times,
        options=ON_SERIES,
    ),
    "Holt-Winters, 12 lead times": Work(
        AVERAGE.replace(forecaster=bw.HoltWinters(0.1, 0.01, 0.2, 12)),
        {"lead_time": range(12), "alpha": GAINS / 2 + 0.05},
        "nsamp",
        impulse(seasonal),
    ),
    "Chain of 4": Work(
        bw.Chain([POUT] * 4),
        {"*alpha": GAINS, "*ti": TIMES},
        "nsamp",
        functools.partial(smoothing, echelons=4),
    ),
    "Chain of 12": Work(
        bw.Chain([POUT] * 12),
        {"*alpha": GAINS, "*ti": TIMES},
        "nsamp",
        functools.partial(smoothing, echelons=12),
    ),
    "Spectral radius": Work(APVIOBPCS, FEEDBACK, "spectral_radius", radius, "np.roots"),
    "Stability": Work(
        APVIOBPCS,
        {"ti": TIMES, "tw": TIMES + 0.01},
        "stable",
        lambda *x: radius(*x) < 1,
        "np.roots",
    ),
    "Amplitude ratios": Work(
        TREND, TRENDS, "amplitude_ratio", gain, "scipy.signal.freqz", {"omega": OMEGA}
    ),
    "Peak ratio": Work(
        TREND,
        TRENDS,
        "peak_ratio",
        lambda *x: gain(*x, np.linspace(0, np.pi, 2000)).max(),
        "scipy.signal.freqz",
        tolerance=1e-3,
    ),
    "Gain margin": Work(
        APVIOBPCS,
        FEEDBACK,
        "gain_margin",
        gain_margin,
        "control.stability_margins",
        {"at": "net_stock"},
        1e-3,
    ),
    "Step shortfall": Work(POUT, BOTH, "shortfall", shortfall),
    "Availability": Work(
        POUT,
        BOTH,
        "availability",
        lambda *x: ndtr(3 / smoothing(*x) ** 0.5),
        options={"safety_stock": 3},
    ),
    "On a series of 200": Work(POUT, BOTH, "nsamp", on_series, options=ON_SERIES),
    "The same, with a capacity": Work(
        POUT,
        BOTH,
        "nsamp",
        capped,
        "a Python loop",
        ON_SERIES | {"limits": bw.Limits(capacity=125)},
    ),
    "Monte Carlo, 32 x 32": Work(
        POUT,
        {"alpha": GAINS[:96:3], "ti": TIMES[:96:3]},
        "net_stock",
        by_monte_carlo,
        options={"paths": 64},
        tolerance=0.1,
    ),
}


def swept(name):
    work = WORKS[name]
    return bw.sweep(work.loop, work.grid, metrics=[work.metric], **work.options)[work.metric]


def first_call(name):
    code = f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r})\n"
    code += f"from bench_workloads import print_time; print_time({name!r})"
    return min(float(in_new_process(code)[1]) for _ in range(2))


def print_time(name):
    import xarray

    xarray.Dataset({"x": ("y", [0.0])}, {"y": [0]})  # which imports Dask, if that is there
    _, started = bw.sweep, time.perf_counter()
    swept(name)
    print(time.perf_counter() - started)


def compared(name, work):
    found, axes = swept(name), list(work.grid.values())
    places = np.transpose(
        [np.random.default_rng(i).integers(len(x), size=SAMPLE) for i, x in enumerate(axes)]
    )

    def theirs():
        return [work.peer(*(x[i] for x, i in zip(axes, place, strict=True))) for place in places]

    ours = found.isel(echelon=-1, missing_dims="ignore").values[tuple(places.T)]
    np.testing.assert_allclose(ours, theirs(), work.tolerance)
    peer = best_time(theirs) / SAMPLE * np.prod([*map(len, axes)])
    yield Row(f"{name}, first", work.name, first_call(name), peer, 10)
    yield Row("later", "", best_time(lambda: swept(name), 9), peer, 10)


def run():
    for name, work in WORKS.items():
        yield from compared(name, work)
