"""Transfer functions worked out by hand: for python-control, and in specialised compiled kernels.

Each model gives its denominator and the numerators of orders and net stock, in powers of 1/z.
"""

import control
import numba
import numpy as np


def order_up_to(denominator, numerator, risk):
    """Close OUT around a forecast of the demand over the risk period."""
    orders = np.append(denominator, 0.0)
    stock = np.append(-np.convolve(denominator, np.ones(risk)), 0.0)
    for i, coefficient in enumerate(numerator):
        orders[i] += coefficient
        orders[i + 1] -= coefficient
        stock[risk + i] += coefficient
    return denominator, orders, stock


@numba.njit(inline="always")
def damped_trend_parts(alpha, beta, phi=0.9):
    """Return a1, a2, n0 and n1 of the three-period forecast (n0 + n1 B) / (1 + a1 B + a2 B^2)."""
    reach = phi * (3 + phi * (2 + phi))
    n0, n1 = alpha * (3 + reach * beta), alpha * (3 * phi * (beta - 1) - reach * beta)
    return alpha + alpha * beta * phi - 1 - phi, phi * (1 - alpha), n0, n1


def damped_trend(alpha, beta):
    a1, a2, n0, n1 = damped_trend_parts.py_func(alpha, beta)
    return order_up_to([1, a1, a2], [n0, n1], 3)


@numba.njit(inline="always")
def two_rates_parts(fast, slow):
    """The same for the mean of two exponential smoothings."""
    n1 = -1.5 * (fast * (1 - slow) + slow * (1 - fast))
    return fast + slow - 2, (1 - fast) * (1 - slow), 1.5 * (fast + slow), n1


def two_rates(fast, slow):
    a1, a2, n0, n1 = two_rates_parts.py_func(fast, slow)
    return order_up_to([1, a1, a2], [n0, n1], 3)


def apviobpcs(ti, tw, alpha=0.2, lead_time=8):
    g, h = 1 / ti, 1 / tw
    feedback = np.array([1, h - 1, *[0] * (lead_time - 1), g - h])
    denominator, k = np.convolve(feedback, [1, alpha - 1]), alpha * (1 + lead_time * h)
    stock = np.convolve([-1, *[-h] * lead_time], [1, alpha - 1])
    stock[-1] += k
    return denominator, [k + g, -k - g * (1 - alpha)], stock


def holt_winters(alpha, gamma, beta=0.01, period=52, risk=5):
    """The denominator is from the method's ARIMA form, less the hidden unit root."""
    seasons, growth = np.ones(period), alpha * beta
    denominator = np.convolve(seasons, [1, alpha + growth - 2, 1 - alpha])
    denominator[period:] += [gamma, -gamma]
    slope = growth * risk * (risk + 1) / 2
    numerator = np.convolve(seasons, [risk * alpha + slope, risk * (growth - alpha) - slope])
    numerator[[period - risk, period]] += [gamma, -gamma]
    return order_up_to(denominator, numerator, risk)


def transfer_function(numerator, denominator):
    size = max(len(numerator), len(denominator))
    return control.tf(*(np.pad(p, (0, size - len(p))) for p in (numerator, denominator)), dt=1)


def through_control(denominator, *numerators):
    """Return the stability verdict and the squared norms, as a python-control user would."""
    systems = [transfer_function(numerator, denominator) for numerator in numerators]
    if abs(systems[0].poles()).max() >= 1:
        return [False, *[np.nan] * len(systems)]
    return [True, *(control.norm(system, 2, print_warning=False) ** 2 for system in systems)]


def second_order_kernel(parts):
    """Compile a sweep of OUT at lead time 2, with the recursion unrolled into registers."""

    @numba.njit(inline="always")
    def tail(b0, b1, b2, a1, a2, p1, c1, p0):
        b0, b1 = b0 - b2 * a2, b1 - b2 * a1
        return b2 * b2 + b1 * b1 / p1 + (b0 - b1 * c1 / p1) ** 2 / p0

    @numba.njit(parallel=True, fastmath={"contract", "arcp"}, error_model="numpy")
    def sweep(first, second):
        stable = np.empty((len(first), len(second)), np.bool_)
        bullwhip, nsamp = np.empty(stable.shape), np.empty(stable.shape)
        for i in numba.prange(len(first)):
            for j in range(len(second)):
                a1, a2, n0, n1 = parts(first[i], second[j])
                p1, c1 = 1 - a2 * a2, a1 - a2 * a1
                p0 = p1 - c1 * c1 / p1
                stable[i, j] = (p1 > 0) & (p0 > 0)
                orders = tail(1 + n0, a1 + n1 - n0, a2 - n1, a1, a2, p1, c1, p0)
                stock = 3 + tail(n0, n1, 0.0, a1, a2, p1, c1, p0)
                bullwhip[i, j] = orders if stable[i, j] else np.nan
                nsamp[i, j] = stock if stable[i, j] else np.nan
        return stable, bullwhip, nsamp

    return sweep


@numba.njit(parallel=True, fastmath={"contract", "arcp"}, error_model="numpy")
def apviobpcs_kernel(tis, tws):
    """Sweep APVIOBPCS at lead time 8 with alpha = 0.2, one point at a time."""
    stable = np.ones((len(tis), len(tws)), np.bool_)
    bullwhip, nsamp = np.empty(stable.shape), np.empty(stable.shape)
    for i in numba.prange(len(tis)):
        a, o, s, mirror = np.empty(11), np.empty(11), np.empty(11), np.empty(11)
        for j in range(len(tws)):
            g, h = 1 / tis[i], 1 / tws[j]
            k = 0.2 * (1 + 8 * h)
            for n in range(11):
                a[n], o[n], s[n] = 0.0, 0.0, -0.2 * h
            a[0], a[1], a[2], a[9], a[10] = 1, h - 1.8, 0.8 * (1 - h), g - h, 0.8 * (h - g)
            o[0], o[1], s[0], s[1], s[9], s[10] = k + g, -k - 0.8 * g, -1, 0.8 - h, 0.8 * h + k, 0
            orders = stock = 0.0
            for m in range(10, -1, -1):
                stable[i, j] &= a[0] > 0
                ka, ko, ks = a[m] / a[0], o[m] / a[0], s[m] / a[0]
                orders, stock = orders + ko * o[m], stock + ks * s[m]
                for n in range(m):
                    mirror[n] = a[m - n]
                for n in range(m):
                    a[n] -= ka * mirror[n]
                    o[n] -= ko * mirror[n]
                    s[n] -= ks * mirror[n]
            bullwhip[i, j] = orders if stable[i, j] else np.nan
            nsamp[i, j] = stock if stable[i, j] else np.nan
    return stable, bullwhip, nsamp
