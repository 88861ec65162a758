"""The predictive policy against bare solvers, and a map of attractors against NumPy."""

import contextlib

import control
import control.optimal
import numpy as np
from harness import race

import bullwhip as bw

HORIZON, GAIN, CAPACITY = 12, (5**0.5 - 1) / 2, 110.0
SALES = 100 + 40 * np.sin(np.pi * np.arange(1200) / 6)
LOOP = bw.Echelon(bw.HoltWinters(0.1, 0, 0.3, 12), bw.MPC(HORIZON, 1), 1)
SUMS, FORECASTS, STOCK = np.tri(HORIZON), SALES[: HORIZON + 1], -5.0


def periods():
    return bw.simulate(LOOP, SALES, 100, limits=bw.Limits(True, CAPACITY))


def first_order():
    return LOOP.policy.step([], 0, 0, STOCK, 0, FORECASTS.tolist(), [0.0, CAPACITY])[1]


def against_daqp():
    import daqp

    weights = np.append(np.ones(HORIZON - 1), 1 + GAIN)
    hessian = SUMS.T * weights @ SUMS + np.eye(HORIZON)
    linear = SUMS.T @ (weights * (STOCK - FORECASTS[:-1].cumsum())) - FORECASTS[-1]
    rest = np.eye(HORIZON), np.full(HORIZON, CAPACITY), np.zeros(HORIZON), np.zeros(HORIZON, "i4")

    def solves():
        return [daqp.solve(hessian, linear, *rest)[0][0] for _ in SALES]

    np.testing.assert_allclose(solves()[0], first_order(), 1e-8)
    units = len(SALES), len(SALES)
    return race("A period under MPC", "A bare call of DAQP", periods, solves, 1 / 6, units=units)


def against_optimal():
    def update(t, x, u, _):
        return x + u - FORECASTS[int(t)]

    def cost(x, u):
        return x[0] ** 2 + (u[0] - FORECASTS[-1]) ** 2

    system = control.nlsys(update, states=1, inputs=1, dt=1)
    problem = control.optimal.OptimalControlProblem(
        system,
        np.arange(HORIZON + 1),
        cost,
        [control.optimal.input_range_constraint(system, [0], [CAPACITY])],
        terminal_cost=lambda x, _: (1 + GAIN) * x[0] ** 2,
    )

    def solve():
        guess = np.full((1, HORIZON + 1), 100.0)
        return problem.compute_trajectory([STOCK], initial_guess=guess, print_summary=False)

    np.testing.assert_allclose(np.ravel(solve().inputs)[0], first_order(), 1e-3)
    units = len(SALES), 1
    return race("A period under MPC", "control.optimal", periods, solve, units=units, repeats=2)


def attractors():
    values = np.linspace(0.25, 2.5, 500)
    loop = bw.Echelon(bw.Constant(), bw.APVIOBPCS(2, 2), 1)

    def ours():
        plane = {"ti": values, "tw": values}
        return bw.stability_region(loop, plane, limits=bw.Limits(True)).grid.lyapunov.values

    def theirs():
        a, b = 1 / values[:, None], 1 / values
        stock, wip, moved, moved_wip = (np.full((500, 500), x) for x in (1.0, 0.0, 1.0, 0.3))
        total = np.zeros((500, 500))
        for period in range(2000):
            wanted = -a * stock - b * wip
            change = np.where(wanted > -100, -a * moved - b * moved_wip, 0)
            stock, wip, moved = stock + wip, np.maximum(wanted, -100), moved + moved_wip
            size = np.maximum(abs(moved), abs(change)) + 1e-300
            moved, moved_wip = moved / size, change / size
            if period >= 1000:
                total += np.log(size)
        return total / 1000

    assert np.mean(abs(ours() - theirs()) < 0.02) > 0.98
    return race("Attractors, 500 x 500, 2,000 periods", "NumPy", ours, theirs, 10, repeats=1)


def run():
    with contextlib.suppress(ImportError):  # it has no wheels for the newest Python
        yield against_daqp()
    yield against_optimal()
    yield attractors()
