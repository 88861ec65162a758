"""Coverage and width of the measured ratios' intervals, and doubts about fitted lead times.

None of these processes had a part in choosing the methods. It takes about four minutes.
"""

import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import bullwhip as bw

RECORDS, BANDS, FITS, WARMUP = 400, 60, 15, 120
SMOOTH, OUT = bw.ExponentialSmoothing, bw.OrderUpTo()
FAST = bw.Echelon(SMOOTH(0.35), OUT, 2)
SLOW = bw.Echelon(SMOOTH(0.1), bw.APVIOBPCS(3, 5), 4)
AVERAGE = bw.Echelon(bw.MovingAverage(5), OUT, 1)
DAMPING = bw.Echelon(bw.Constant(), bw.ProportionalOrderUpTo(2.5), 1)


def arma(ar, ma=0.0, sigma=12, freedom=1000):
    return lambda rng, shape: (
        300 + sigma * lfilter([1, ma], [1, -ar], rng.standard_t(freedom, shape))
    )


def counts(mean):
    return lambda rng, shape: rng.negative_binomial(4, 4 / (4 + mean), shape).astype(float)


def answered(loop, demand, slips=0, **limits):
    def pair(rng, shape, pattern=0):
        asked = demand(rng, shape) + pattern
        start = float(asked[:, :12].mean())
        placed = bw.simulate(loop, asked, start, limits=bw.Limits(**limits)).orders
        return asked, placed + rng.normal(0, slips, shape)

    return pair


def unrelated(demand, orders):
    return lambda rng, shape, pattern=0: (demand(rng, shape), orders(rng, shape))


def growth(time):
    return 2.5 * time


def season(time):
    return 45 * np.sin(2 * np.pi * time / 13)


PROCESSES = {
    "Smoothing, AR(1) at 0.3": (answered(FAST, arma(0.3)), 26),
    "Smoothing, AR(1) at 0.7": (answered(FAST, arma(0.7)), 60),
    "Smoothing, AR(1) at 0.85": (answered(FAST, arma(0.85)), 260),
    "Smoothing, AR(1) at 0.93": (answered(FAST, arma(0.93)), 80),
    "Smoothing, ARMA(1, 1) at 0.88 and -0.4": (answered(FAST, arma(0.88, -0.4)), 120),
    "APVIOBPCS with slips, AR(1) at 0.75": (answered(SLOW, arma(0.75), slips=4), 90),
    "Moving average, AR(1) at 0.6": (answered(AVERAGE, arma(0.6)), 48),
    "Damping, AR(1) at 0.65": (answered(DAMPING, arma(0.65)), 70),
    "Smoothing, a trend": (answered(FAST, arma(0.4)), 120, growth),
    "Smoothing, a season": (answered(FAST, arma(0.4)), 91, season),
    "Batches": (answered(FAST, arma(0.4), batch=170), 80),
    "Ordering every third period": (answered(FAST, arma(0.2), review_period=3), 75),
    "Counts with a mean of 2": (answered(FAST, counts(2), no_returns=True), 100),
    "Unrelated noise": (unrelated(arma(0), arma(0, sigma=30)), 15),
    "Unrelated, heavy tails": (unrelated(arma(0, freedom=6), arma(0, freedom=6)), 100),
    "Unrelated, AR(1) at 0.7 and 0.4": (unrelated(arma(0.7), arma(0.4)), 65),
}

# Each with the length of its records and the size of its slips. The last is of another form.
PLANNERS = [(FAST, 44, 3), (FAST, 130, 2), (SLOW, 90, 3), (AVERAGE.replace(lead_time=3), 100, 3)]


def coverage(seed, process, periods, pattern=np.zeros_like):
    """Return coverages, and median widths over the span of the middle 95% of the estimates."""
    rng = np.random.default_rng(seed)
    demand, orders = (x[:, WARMUP:] for x in process(rng, (50, 20_000)))
    std_ratio = orders.std() / demand.std()
    made = process(rng, (RECORDS, WARMUP + periods), pattern(np.arange(-WARMUP, periods)))
    records = np.stack(made, axis=1)[..., WARMUP:]
    cv_ratio = std_ratio * records[:, 0].mean() / records[:, 1].mean()
    whole = [bw.bullwhip_ratios(*record) for record in records]
    moving = [bw.time_varying_bullwhip(*record) for record in records[:BANDS]]
    found = {
        "interval": ([(x.std_ratio, *x.intervals["std_ratio"]) for x in whole], std_ratio),
        "CV interval": ([(x.cv_ratio, *x.intervals["cv_ratio"]) for x in whole], cv_ratio),
        "band": ([(x.ratio, x.lower, x.upper) for x in moving], cv_ratio),
    }
    row = {"periods": periods}
    for name, (values, truth) in found.items():
        estimate, lower, upper = np.log(np.swapaxes(values, 0, 1) / truth)
        spread = np.ptp(np.nanquantile(estimate, [0.025, 0.975]))
        row[name] = f"{np.mean((lower <= 0) & (upper >= 0)):.0%}"
        row[f"{name}'s width"] = round(np.nanmedian(upper - lower) / spread, 1)
    return row


def lead_times(planner, periods, slips):
    """Count the fits by whether their lead time is right, and whether a note doubts it."""
    guess = bw.Echelon(SMOOTH(0.3), bw.APVIOBPCS(4, 4), 1)
    for seed in range(FITS):
        demand = bw.ARIMA(ar=[0.5], mean=200, sigma=15).sample(periods, seed=200 + seed)
        noise = {"order": bw.ARIMA(sigma=slips)}
        orders = bw.simulate(planner, demand, disturbances=noise, seed=seed).orders
        fit = bw.identify(guess, demand, orders, ["alpha", "ti", "tw", "lead_time"])
        yield fit.loop.lead_time == planner.lead_time, any("lead_time" in x for x in fit.notes)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    rows = {name: coverage(seed, *x) for seed, (name, x) in enumerate(PROCESSES.items())}
    print(pd.DataFrame(rows).T.to_string(), flush=True)
    fits = pd.DataFrame([x for each in PLANNERS for x in lead_times(*each)])
    print(pd.crosstab(fits[0].rename("right"), fits[1].rename("doubted")))
