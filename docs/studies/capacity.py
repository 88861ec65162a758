"""Does planning within a capacity beat clipping, on real seasonal series?

Run it from the folder that holds data/. Each series' last six years are used: four to tune, and
two held out. Capacity is 10% above their mean. The cost is the mean square of stock about its
target, plus the variance of orders.
"""

import numpy as np
import pandas as pd

import bullwhip as bw

WEIGHTS = [0, 0.1, 0.3, 1, 3, 10, 30]


def series():
    yield "Hardware", bw.read_series("data/us_hardware_store_sales_monthly.csv"), 12
    yield "Gasoline", bw.read_series("data/us_gasoline_weekly.csv"), 52
    yield "Champagne", bw.read_series("data/as_saved/perrin-freres-monthly-champagne-.csv"), 12
    yield "Liquor", bw.read_series("data/as_saved/MRTSSM4453USN.csv"), 12
    for name, rows in pd.read_csv("data/census_retail_sales_inventories.csv").groupby("sector"):
        yield name, rows["sales_nsa"], 12


def cost(metrics):
    return metrics.stock_rms**2 + metrics.orders


def compare(sales, period):
    sales = sales.dropna().to_numpy()[-6 * period :]
    seen = sales[: 4 * period]
    options = {"limits": bw.Limits(True, 1.1 * sales.mean()), "start": seen[:period].mean()}
    options["warmup"] = period  # in which the seasons are first learnt
    plain = bw.Echelon(bw.HoltWinters(0.2, 0.05, 0.3, period), bw.APVIOBPCS(2, 2), 1)
    linear = bw.tune(plain, seen, cost, **options).loop
    planner = linear.replace(policy=bw.MPC(period, 1))
    tried = bw.sweep(planner, {"weight": WEIGHTS}, seen, ["stock_rms", "orders"], **options)
    planner = planner.replace(weight=cost(tried).idxmin().item())
    runs = [bw.simulate(loop, sales, **options) for loop in (planner, linear)]
    held_out = [np.mean(x.net_stock[len(seen) :] ** 2) + x.orders[len(seen) :].var() for x in runs]
    hits = np.mean(runs[1].orders[len(seen) :] > 0.999999 * options["limits"].capacity)
    return held_out[0] / held_out[1], hits


print("| Series | Periods at capacity | Cost of MPC, over the linear rule's |\n|---|--:|--:|")
for name, sales, period in series():
    ratio, hits = compare(sales, period)
    print(f"| {name} | {hits:.0%} | {ratio:.2f} |")
