import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from strategies import brisk_loops, policies

import bullwhip as bw

ADAPTIVE = st.sampled_from([bw.TriggLeach(), bw.Gudehus(), bw.KalmanLevel(0.1), bw.Holt(0.4, 0.1)])
STAGES = st.builds(bw.Echelon, ADAPTIVE, policies, st.integers(0, 3))
CHAINS = st.builds(bw.Chain, st.lists(STAGES, min_size=2, max_size=3), st.booleans())


@given(st.one_of(brisk_loops, CHAINS))
def test_limits_that_never_bind_change_nothing(loop):
    demand = bw.ARIMA(mean=1e6).sample(200, seed=0)
    limits = bw.Limits(True, 1e7, True, len(getattr(loop, "echelons", ())) > 1)
    limited, free = (bw.simulate(loop, demand, safety_stock=1e6, limits=x) for x in (limits, None))
    for name in ("orders", "net_stock", "wip", "forecast", "bullwhip", "cost"):
        np.testing.assert_array_equal(getattr(limited, name), getattr(free, name))
        np.testing.assert_array_equal(getattr(limited.linear, name), getattr(free, name))
    assert not np.any(list(limited.hits.values()))


@given(CHAINS, st.booleans(), st.booleans(), st.integers(0, 99))
def test_material_is_conserved(chain, lost_sales, short_supply, seed):
    demand = np.random.default_rng(seed).gamma(2, 10, 150)
    demand[0] = 20
    run = bw.simulate(chain, demand, 20, 5, limits=bw.Limits(True, 32, lost_sales, short_supply))
    assert ((run.orders >= 0) & (run.orders <= 32)).all()

    # Goods bought, less goods handed to customers, are on a shelf or on the road.
    backlog = (-run.net_stock).clip(0)
    position = run.net_stock + run.wip + run.orders
    asked = np.vstack([demand, run.orders[:-1]])
    lost = np.diff(position, axis=1) - (run.orders - asked)[:, 1:]
    np.testing.assert_allclose(lost[1:], 0, atol=1e-8)
    assert lost[0].min() > -1e-8
    assert lost[0].sum() == pytest.approx(
        (1 - run.fill_rate[0]) * demand.sum() * lost_sales, abs=1e-7
    )
    assert not (lost_sales and backlog[0].any())
    for i, echelon in enumerate(chain.echelons):
        owed = backlog[i + 1] if short_supply and i + 1 < len(backlog) else 0 * demand
        shipped = run.orders[i] - np.diff(owed, prepend=0)
        assert shipped.min() > -1e-9
        arrived = np.concatenate([[20] * (echelon.lead_time + 1), shipped])[1:150]
        served = asked[i, 1:] - lost[i]
        np.testing.assert_allclose(np.diff(run.net_stock[i]), arrived - served, atol=1e-8)


def test_against_direct_stepping():
    demand = np.random.default_rng(1).gamma(2, 10, 300)
    level, stock, placed, rows = 20.0, 6.0, [20.0] * 3, []
    for d in demand:
        stock += placed.pop(0)
        lost, stock = max(d - stock, 0), max(stock - d, 0)
        level += 0.6 * (d - level)
        wanted = 3 * level + 6 - stock - sum(placed)
        placed.append(min(max(wanted, 0), 40))
        rows.append((placed[-1], stock, wanted < 0, wanted > 40, lost > 0, stock + 9 * lost))
    orders, stock, *shares = np.transpose(rows)

    loop = bw.Echelon(bw.ExponentialSmoothing(0.6), bw.OrderUpTo(), 2)
    run = bw.simulate(loop, demand, 20, 6, limits=bw.Limits(True, 40, True))
    np.testing.assert_allclose([run.orders, run.net_stock], [orders, stock], atol=1e-9)
    found = [run.hits["no_returns"], run.hits["capacity"], run.hits["lost_sales"], run.cost]
    assert found == pytest.approx(np.mean(shares, axis=1))
    assert min(found) > 0.05
    assert run.availability == pytest.approx(1 - found[2])
    assert "linear" in repr(run)


def test_monte_carlo_reports_limits_beside_the_linear_figures():
    loop = bw.Echelon(bw.ExponentialSmoothing(0.5), bw.OrderUpTo(), 2)
    demand, limits = bw.ARIMA(mean=20, sigma=6), bw.Limits(no_returns=True, capacity=35)
    runs = bw.monte_carlo(loop, demand, safety_stock=15, limits=limits)
    low, high = runs.linear.interval("bullwhip", 0.999)
    assert runs.bullwhip < low < bw.variances(loop).bullwhip < high
    long = bw.simulate(loop, demand.sample(500_000, seed=5), 20, 15, limits=limits)
    assert runs.hits == pytest.approx(long.hits, abs=0.004)
    assert (runs.fill_rate, runs.cost) == pytest.approx((long.fill_rate, long.cost), rel=0.02)
    assert runs.to_frame().loc["cost", "linear"] == runs.linear.cost
