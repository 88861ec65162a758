import math
from fractions import Fraction
from statistics import NormalDist

import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import bullwhip as bw

RULES = ["exact", "forward", "backward"]
NORMAL = NormalDist()
sizes = st.one_of(st.just(0.0), st.floats(1e-3, 1e6))
plans = st.lists(st.tuples(sizes, sizes, st.floats(0.01, 0.999)), min_size=1, max_size=8)


def taken_by(rule, cover, service_level=0.95):
    return {"service_level": service_level} if rule == "exact" else {"rule": rule, "cover": cover}


def by_hand(plan, lead_time, rule, cover, cyclic):
    """The definitions, one period at a time."""
    n, risk = len(plan), lead_time + 1

    def at(t):
        return plan[t % n if cyclic else min(max(t, 0), n - 1)]

    def demand(first, last):
        return math.fsum(at(t)[0] for t in range(first, last + 1))

    def spread(t):
        return math.hypot(*(at(t - k)[1] for k in range(risk)))

    def target(t):
        whole = int(cover)
        return {
            "exact": NORMAL.inv_cdf(at(t)[2]) * spread(t),
            "forward": demand(t + 1, t + whole) + (cover - whole) * at(t + whole + 1)[0],
            "backward": cover * demand(t - lead_time, t) / risk,
        }[rule]

    return (
        [target(t) for t in range(n)],
        [demand(t + 1, t + risk) + target(t + risk) for t in range(n)],
        [NORMAL.cdf(target(t) / spread(t)) if spread(t) else 1 for t in range(n)],
    )


@pytest.mark.parametrize("rule", RULES)
@given(plans, st.integers(0, 12), st.floats(0, 20, allow_subnormal=False), st.booleans())
def test_every_rule_follows_its_definition(rule, plan, lead_time, cover, cyclic):
    mean, std, level = zip(*plan, strict=True)
    result = bw.safety_stock(mean, std, lead_time, **taken_by(rule, cover, level), cyclic=cyclic)
    target, base_stock, service = by_hand(plan, lead_time, rule, cover, cyclic)
    assert_allclose(result.target, target, rtol=1e-12, atol=1e-300)
    assert_allclose(result.base_stock, base_stock, rtol=1e-12, atol=1e-7)
    assert_allclose(result.service_level, service, atol=1e-12)
    idle = (result.mean == 0) & (result.std == 0)
    assert_array_equal(np.isnan(result.fill_rate), idle)
    assert ((result.fill_rate[~idle] >= 0) & (result.fill_rate[~idle] <= 1)).all()


def test_single_numbers_give_the_textbook_stock():
    result = bw.safety_stock(100, 20, lead_time=3)
    assert result.target == pytest.approx(1.6448536269514722 * 20 * 2)
    assert result.base_stock == pytest.approx(400 + result.target)
    assert isinstance(result.service_level, float)
    assert len(result.to_frame()) == 1


def test_the_two_ends_hold_or_wrap():
    def forward(**options):
        return bw.safety_stock([1, 10, 100], 1, 0, rule="forward", cover=4.5, **options).target

    assert_array_equal(forward(), [360, 450, 450])
    assert_array_equal(forward(cyclic=True), [171, 211.5, 117])


def test_a_small_season_survives_a_huge_one():
    mean = np.array([1e17] * 3 + [0.1] * 5)
    exact = bw.safety_stock(mean, mean, 1, NORMAL.cdf(1))
    assert_allclose(exact.target[4:], 0.1 * 2**0.5, rtol=1e-14)
    for rule in RULES[1:]:
        assert_allclose(bw.safety_stock(mean, 1, 1, rule=rule, cover=2).target[4:], 0.2, rtol=1e-15)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_units_do_not_matter(unit):
    mean = np.array([5.0, 1, 3])
    plain, scaled = (bw.safety_stock(u * mean, u * mean / 2, 1) for u in (1, unit))
    assert_allclose(scaled.target, unit * plain.target, rtol=1e-14)
    assert_allclose(scaled.fill_rate, plain.fill_rate, rtol=1e-13)


@pytest.mark.parametrize("rule", RULES)
def test_certain_demand_is_always_met(rule):
    result = bw.safety_stock([5, 0, 0, 0, 7], 0, 1, **taken_by(rule, 0, 0.2))
    assert_array_equal(result.target, 0)
    assert_array_equal(result.service_level, 1)
    assert_array_equal(result.fill_rate, [1, np.nan, np.nan, np.nan, 1])


def positive_part(mean, std):
    z = mpmath.mpf(mean) / std
    return std * (mpmath.npdf(z) + z * mpmath.ncdf(z))


@pytest.mark.parametrize(
    ("earlier_std", "mean", "std", "level"),
    [
        (30, 100, 30, 0.95),
        (500, 4, 0.01, 0.6),
        (0.01, 10, 40, 0.9),
        (9, 0, 2, 0.1),
        (3, 1, 3, 0.01),
    ],
)
def test_fill_rate_is_the_mean_of_what_each_demand_gets(earlier_std, mean, std, level):
    result = bw.safety_stock([50, mean], [earlier_std, std], 1, level)
    opening = result.target[1] + mean

    def met(d):  # min(X, d)+ is X+ less (X - d)+
        served = positive_part(opening, earlier_std) - positive_part(opening - d, earlier_std)
        return served * mpmath.npdf(d, mean, std)

    cuts = sorted({max(x, 0) for x in (0, opening, mean - 10 * std, mean, mean + 10 * std)})
    expected = mpmath.quad(met, cuts) / positive_part(mean, std)
    assert result.fill_rate[1] == pytest.approx(float(expected), abs=1e-11)


def test_fill_rate_without_a_lead_time_is_the_loss_function():
    result = bw.safety_stock(100, 10, 0, 0.8)
    assert result.fill_rate == pytest.approx(1 - float(positive_part(-result.target, 10)) / 100)


def test_a_long_plan_repeats_its_cycle():
    mean = np.array([5.0, 1, 3])
    cycle, long = (bw.safety_stock(m, m / 2, 1, cyclic=True) for m in (mean, np.tile(mean, 1500)))
    assert_allclose(long.to_frame(), np.tile(cycle.to_frame(), (1500, 1)), rtol=1e-14)


def test_an_index_is_kept_and_the_inputs_are_not_shared():
    months, mean = pd.period_range("2024-01", periods=3, freq="M"), np.array([1.0, 2, 3])
    result = bw.safety_stock(mean, pd.Series(1.0, months), 1, rule="backward", cover=Fraction(1, 2))
    mean[:] = 0
    assert result.target.index.equals(months)
    assert result.to_frame().index.equals(months)
    assert result.to_frame()["mean"].tolist() == [1, 2, 3]
    assert "backward, cover 0.5" in repr(result)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"std": [1, -2, 1]}, ValueError, "std=-2 at period 1 .* zero or more"),
        ({"std": -1}, ValueError, "std=-1 is out of range"),
        ({"mean": pd.Series([1, 2, -3], list("abc"))}, ValueError, "mean=-3 at period c"),
        ({"service_level": 95}, ValueError, "service_level=95 .* between 0 and 1"),
        ({"service_level": 0}, ValueError, "service_level=0 .* between 0 and 1"),
        ({"service_level": [0.9, 0.9, 1]}, ValueError, "service_level=1 at period 2"),
        ({"rule": "forward"}, ValueError, "rule='forward' needs a cover.* cover=2"),
        ({"rule": "backward"}, ValueError, "rule='backward' needs a cover"),
        ({"rule": "foward"}, ValueError, "did you mean 'forward'"),
        ({"std": [1, 1]}, ValueError, "std has 2 periods but mean has 3.* equal length"),
        ({"service_level": [0.9]}, ValueError, "service_level has 1 periods but mean has 3"),
        ({"cover": 2}, ValueError, "cover=2 has no effect under rule='exact'.* rule='forward'"),
        ({"cover": 0}, ValueError, "cover=0 has no effect"),
        ({"rule": "forward", "cover": 2, "service_level": 0.99}, ValueError, "0.99 has no effect"),
        ({"rule": "backward", "cover": 2, "service_level": [0.9] * 3}, ValueError, "no effect"),
        ({"cover": -1}, ValueError, "cover=-1 is out of range"),
        ({"cover": 1e9}, ValueError, "cover=1e.09 is past the limit.* 5,000"),
        ({"lead_time": 1.5}, ValueError, "lead_time=1.5 is not a whole number"),
        ({"lead_time": 10**9}, ValueError, "lead_time=1000000000 is past the limit"),
        ({"mean": range(10**12)}, ValueError, "mean has .* past the limit of 100,000"),
        ({"mean": [1, np.nan, 3]}, ValueError, "mean has a gap .* period 1"),
        ({"mean": []}, ValueError, "mean has 0 periods"),
        ({"mean": np.ones((2, 3))}, ValueError, "mean has shape .* one series"),
        ({"mean": "high"}, TypeError, "mean='high'"),
        ({"cyclic": "yes"}, TypeError, "cyclic='yes'"),
        (
            {"mean": pd.Series([1, 2, 3]), "std": pd.Series([1, 2, 3], [1, 2, 3])},
            ValueError,
            "std starts at 1 with an index that is not that of mean",
        ),
    ],
)
def test_bad_input_is_named(change, error, message):
    with pytest.raises(error, match=message):
        bw.safety_stock(**{"mean": [1, 2, 3], "std": [1, 1, 1], "lead_time": 1} | change)
