"""Every way of running a formula rounds alike, and a faulty cache costs only a compilation."""

import os
import platform
import signal
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_array_equal
from strategies import echelons

import bullwhip as bw
from bullwhip.compiler import cache, machine
from bullwhip.compiler.jit import Kernel
from bullwhip.compiler.signatures import Matrix, Vector
from bullwhip.compiler.syntax import helper
from bullwhip.parameters import family
from bullwhip.recording import program


@helper
def _steps_to_one(n):
    for steps in range(1000):
        if n == 1:
            return steps
        n = n // 2 if not n & 1 else 3 * n + 1
    return -1


def mixture(whole: Vector[np.int64], real: Vector[np.float64], result: Matrix[np.float64]):
    for i in range(len(whole) - 1, -1, -1):
        if whole[i] == 5 or (i > 2 and real[::-1][i] < 0):
            continue
        z = (0.5j + real[i]) * (1 - 2j) + i
        result[i, 0], result[i, 1] = _steps_to_one(whole[i]), real[i] % -0.75
        result[i, 2] = max(abs(z), 2.5) if 0 < real[i] <= 1 else np.tanh(z.imag) ** 2
        for x in real[1:i]:
            if x > 1.5:
                break
            result[i, -1] += x / whole[i]


def test_compiled_code_does_what_python_does(monkeypatch):
    monkeypatch.setattr(cache, "store", lambda *_: None)
    whole, real = np.arange(1, 31), np.random.default_rng(0).normal(size=30)
    ours, theirs = np.zeros((2, 30, 4))
    Kernel(mixture)(whole, real, ours)
    mixture(whole, real, theirs)
    np.testing.assert_allclose(ours, theirs, 1e-15)


@dataclass(frozen=True)
class Curved(bw.Forecaster):
    """Uses every operation that a tape has."""

    gain: float
    states = ("level",)
    real_units = False

    def step(self, state, demand, horizon):
        error = demand - state[0]
        bent = np.tanh(error) + np.sin(error) * np.cos(error) + np.log(1 + np.exp(-abs(error)))
        bent += np.sqrt(abs(error)) ** 1.5 % 2 - np.floor(error) + round(error) + (error == 0)
        level = state[0] + self.gain * np.where(error <= 1, np.clip(bent, -3, 3), error)
        return [level], level


def both_ways(monkeypatch, work):
    """Return the results of the interpreter and of each formula's own code."""
    found = []
    for hot in np.inf, 1e-9:
        family._programs.clear()
        monkeypatch.setattr(program, "HOT", hot)
        found.append(work())
    family._programs.clear()
    return found


@settings(max_examples=15, deadline=None, derandomize=True)
@given(echelons)
def test_a_formulas_own_code_gives_the_same_bits(loop):
    grid, series = {"demand.ar.0": np.linspace(-0.9, 0.9, 37)}, np.sin(np.arange(60.0))

    def work():
        swept = bw.sweep(loop, grid, bw.ARIMA([0.3], [0.4])).to_dataarray()
        return swept, bw.simulate(loop, series).orders, bw.simulate(loop, [series] * 5).bullwhip

    with pytest.MonkeyPatch.context() as monkeypatch:
        for interpreted, own in zip(*both_ways(monkeypatch, work), strict=True):
            assert_array_equal(interpreted, own)


def test_so_does_that_of_a_nonlinear_block(monkeypatch):
    loop = bw.Echelon(Curved(0.3), bw.OrderUpTo(), 1)
    rows = np.random.default_rng(0).normal(0, 2, (21, 50))
    runs = both_ways(monkeypatch, lambda: [bw.simulate(loop, x).orders for x in (rows, rows[20])])
    assert_array_equal(runs[0][0], runs[1][0])
    assert_array_equal([runs[0][1], runs[1][1]], [runs[0][0][20]] * 2)


@pytest.mark.parametrize("forecaster", [bw.MovingAverage(3), bw.DampedTrend(0.3, 0.2, 0.9)])
def test_so_does_that_of_runs_of_many_lengths(monkeypatch, forecaster):
    loop, series = bw.Echelon(forecaster, bw.OrderUpTo(), 1), np.sin(np.arange(60.0))
    grid = {"lead_time": range(7)} | ({"window": [1, 5]} if "window" in loop.parameters else {})
    interpreted, own = both_ways(monkeypatch, lambda: bw.sweep(loop, grid, series))
    assert own.equals(interpreted)


FIRST_CALL = """
import bullwhip as bw
from bullwhip.compiler import machine
compile, calls = machine.object_code, []
machine.object_code = lambda text, **how: calls.append(0) or compile(text, **how)
print(bw.variances(bw.Echelon(bw.Naive(), bw.OrderUpTo(), 1)).bullwhip, len(calls))
"""
EVERY_KERNEL = """
import hashlib, numpy as np, bullwhip as bw
loop = bw.Echelon(bw.Holt(0.3, 0.1), bw.APVIOBPCS(3, 5), 2)
names = ["bullwhip", "spectral_radius", "peak_ratio", "phase_margin", "itae"]
found = [
    bw.sweep(loop, {"alpha": np.geomspace(1e-7, 1, 41)}, metrics=names).to_dataarray(),
    bw.sweep(loop, {"ti": np.linspace(2, 9, 300_000)}).nsamp,
    bw.variances(bw.Chain([loop] * 6)).orders,
    bw.monte_carlo(loop.replace(forecaster=bw.TriggLeach()), paths=70).bullwhip,
]
print([hashlib.sha256(np.asarray(x).tobytes()).hexdigest() for x in found])
"""


@pytest.fixture
def start(tmp_path):
    def start(code, **environment):
        environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")} | environment
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        return subprocess.Popen([sys.executable, "-c", code], env=environment, **pipes)

    return start


def printed(process):
    return process.communicate(timeout=120)[0]


def test_a_cache_is_shared_and_a_damaged_file_is_replaced(start, tmp_path):
    assert {printed(x) for x in [start(FIRST_CALL) for _ in range(3)]} <= {"13.0 1\n", "13.0 0\n"}
    (file,) = (tmp_path / "cache" / "bullwhip").iterdir()
    whole = file.read_bytes()
    for damaged in b"", whole[: len(whole) // 2], whole[:200] + bytes(300) + whole[500:]:
        file.write_bytes(damaged)
        assert printed(start(FIRST_CALL)) == "13.0 1\n"
    assert printed(start(FIRST_CALL)) == "13.0 0\n"


OWN_CODE = """
import dataclasses, numpy as np, bullwhip as bw
from bullwhip.compiler import machine
compile, calls = machine.object_code, []
machine.object_code = lambda text, **how: calls.append(how["is_unrolled"]) or compile(text, **how)
@dataclasses.dataclass(frozen=True)
class Scaled(bw.Forecaster):
    def step(self, state, demand, horizon):
        return [], {gain} * demand
loop = bw.Echelon(Scaled(), bw.ProportionalOrderUpTo(2), 0)
found = bw.sweep(loop, {{"ti": np.linspace(2, 3, 1_100_000)}}).bullwhip
print(round(found[0].item(), 9), sum(calls))
"""


def test_a_formulas_own_code_is_kept_and_serves_no_other(start, tmp_path):
    def bullwhip(gain):  # orders are gain + 1/2, then (1/2 - gain) / 2, halving from there
        return round((gain + 0.5) ** 2 + (0.5 - gain) ** 2 / 3, 9)

    for gain, compiled in (0.3, 1), (0.3, 0), (0.4, 1):
        assert printed(start(OWN_CODE.format(gain=gain))) == f"{bullwhip(gain)} {compiled}\n"
    first, second = (tmp_path / "cache" / "bullwhip").glob("???")
    held = first.read_bytes(), second.read_bytes()
    second.write_bytes(held[0]), first.write_bytes(held[1])  # as if they had shared a file
    assert printed(start(OWN_CODE.format(gain=0.3))) == f"{bullwhip(0.3)} 1\n"


def test_it_runs_where_no_cache_can_be_written(start, tmp_path):
    (tmp_path / "cache").write_text("a file, where the folder should be")
    assert printed(start(FIRST_CALL)) == "13.0 1\n"


@pytest.mark.skipif("+avx2" not in machine.FEATURES or platform.machine() != "x86_64", reason="x86")
def test_older_processors_give_the_same_bits(start):
    runs = [start(EVERY_KERNEL, BULLWHIP_CPU=cpu) for cpu in ("", "haswell", "x86-64")]
    (same,) = set(map(printed, runs))
    assert same.startswith("['")


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send Ctrl-C to one process")
def test_the_command_stops_without_a_traceback_while_it_compiles(start, tmp_path):
    process = start(
        "import signal, sys\n"
        "from bullwhip.cli import main\n"
        "from bullwhip.compiler import machine\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "compile = machine.object_code\n"
        "machine.object_code = lambda text, **how: print(flush=True) or compile(text, **how)\n"
        f"sys.argv[1:] = 'sweep --grid alpha=0:1:3000000 --out {tmp_path}/out.csv'.split()\n"
        "main()"
    )
    assert process.stdout.readline() == "\n"
    process.send_signal(signal.SIGINT)
    assert (printed(process).strip(), process.returncode) == ("", 130)
    assert not (tmp_path / "out.csv").exists()
