"""Loops whose nodes feed each other, against SciPy's Lyapunov solver on ready-made matrices."""

import sys
from pathlib import Path

import numpy as np
from harness import race
from scipy.linalg import solve_discrete_lyapunov

import bullwhip as bw

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from coupled import Ring, Transshipment, matrices

PEER = "solve_discrete_lyapunov"


def order_variances(a, b, c, d, nodes):
    return np.diag(c @ solve_discrete_lyapunov(a, b @ b.T) @ c.T + d @ d.T)[:nodes]


def six_states():
    ti, share = np.linspace(1.5, 6, 300), np.linspace(0.01, 0.6, 300)
    systems = [matrices(Transshipment(0.2, *pair)) for pair in zip(ti, share, strict=True)]

    def ours():
        return bw.sweep(Transshipment(0.2, 2, 0.2), {"ti": ti, "share": share})

    def theirs():
        return [order_variances(*system, 2) for system in systems]

    np.testing.assert_allclose(ours().bullwhip.values.diagonal().T, theirs(), rtol=1e-9)
    work = "Transshipment, six states, 300 x 300, per point"
    return race(work, f"a loop over {PEER}", ours, theirs, 100, units=(90_000, 300))


def many_states(work, loop):
    a, b, c, d = matrices(Ring(50))
    np.testing.assert_allclose(bw.variances(loop).orders, order_variances(a, b, c, d, 50))
    noise = b @ b.T
    return race(
        work, PEER, lambda: bw.variances(loop), lambda: solve_discrete_lyapunov(a, noise), 0.5
    )


def run():
    yield six_states()
    yield many_states("A ring of 50 shops, 200 states", Ring(50))
    yield many_states("The same as a python-control system", Ring(50).system)
