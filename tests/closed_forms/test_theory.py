"""The transfer functions of the manual's theory page are those of the blocks' code."""

import pytest

import bullwhip as bw

sympy = pytest.importorskip("sympy")

names = "z alpha beta phi gamma T_i T_w cover rho delta y r"
z, alpha, beta, phi, gamma, Ti, Tw, c, rho, delta, y, r = sympy.symbols(names)
B, Tp, L, m = 1 / z, 2, 3, 4


def observer(G):
    return lambda k: G(k) / (1 + B * G(1))


def trend(k, phi):
    ahead = sum(phi**i for i in range(1, k + 1))
    return alpha / (1 - B) + alpha * beta / (1 - phi * B) * (phi * B / (1 - B) + ahead)


def agrees(derived, formula):
    plain = derived.subs({x: sympy.Symbol(x.name) for x in derived.free_symbols})
    return sympy.cancel(sympy.together(plain - formula)) == 0


def orders(F, Ti=1, Tw=1, c=0):
    forward = (1 + c / sympy.S(Ti)) * F(L) + sum(F(k) for k in range(1, L)) / sympy.S(Tw)
    return (1 / sympy.S(Ti) + (1 - B) * forward) / (1 + (B - B**L) / Tw + B**L / Ti - B)


seasonal = observer(lambda k: trend(k, 1) + gamma * B ** (m - k) / (1 - B**m))
cases = [
    (bw.Constant(), [], lambda k: 0),
    (bw.MovingAverage(3), [], lambda k: (1 + B + B**2) / 3),
    (bw.ExponentialSmoothing(0.3), ["alpha"], lambda k: alpha / (1 - (1 - alpha) * B)),
    (bw.Holt(0.3, 0.1), ["alpha", "beta"], observer(lambda k: trend(k, 1))),
    (bw.DampedTrend(0.3, 0.1, 0.9), ["alpha", "beta", "phi"], observer(lambda k: trend(k, phi))),
    (bw.HoltWinters(0.3, 0.1, 0.2, m), ["alpha", "beta", "gamma"], seasonal),
    (
        bw.MMSE(bw.ARIMA([0.5])),
        ["forecaster.demand.ar.0"],
        observer(lambda k: rho**k / (1 - rho * B)),
    ),
]


@pytest.mark.parametrize(("forecaster", "keys", "F"), cases)
def test_a_forecaster(forecaster, keys, F):
    found = bw.symbolic(bw.Echelon(forecaster, bw.OrderUpTo(), Tp), keys)
    assert agrees(found.orders, orders(F))


def test_the_policy():
    found = bw.symbolic(bw.Echelon(bw.Naive(), bw.APVIOBPCS(3, 4), Tp), ["ti", "tw", "cover"])
    assert agrees(found.orders, orders(lambda k: 1, Ti, Tw, c))


def test_the_plant():
    loop = bw.Echelon(bw.Naive(), bw.OrderUpTo(), Tp, bw.Inventory(1, return_delay=2))
    found = bw.symbolic(loop, ["decay", "yield_rate", "returns"])
    found = found.net_stock - (y * B**2 * found.orders - (1 - r * B**2)) / (1 - (1 - delta) * B)
    assert agrees(found, 0)
