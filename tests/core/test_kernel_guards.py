"""Machine code gets only what it declares, always ends, and comes only from a trusted place."""

import copy
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bullwhip.compiler import cache
from bullwhip.compiler.jit import Kernel
from bullwhip.compiler.memory import Array, lanes_of
from bullwhip.compiler.signatures import Constants, Matrix, Registers, Vector

posix_only = pytest.mark.skipif(os.name == "nt", reason="Windows has no fork, owners or modes")


@pytest.fixture(autouse=True)
def _own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


def python(code, **environment):
    command, environment = [sys.executable, "-c", code], os.environ | environment
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=200)


def pick(
    given: tuple[Matrix[np.float64], Vector[np.int64]],
    column: int,
    scale: float,
    registers: Registers,
    result: Vector[np.float64],
):
    table, rows = given
    for i in range(len(rows)):
        registers[0] = table[rows[i], column]
        result[i] = scale * registers[0]


TABLE, ROWS = np.arange(12.0).reshape(4, 3), np.array([3, 0], np.int64)


def picked(given=(TABLE, ROWS), column=1, scale=2, registers=None):
    result = np.zeros(2)
    registers = np.zeros(1, lanes_of(1)) if registers is None else registers
    Kernel(pick)(given, column, scale, registers, result)
    return result


def test_what_is_declared_is_taken():
    frozen = TABLE.copy()
    frozen.flags.writeable = False
    for given in (TABLE, ROWS), (frozen, ROWS.astype(np.longlong)), Constants((TABLE, ROWS)):
        assert_array_equal(picked(given, np.int32(1), np.float32(2)), [20, 2])
    assert_array_equal(picked((TABLE, ROWS[:0])), [0, 0])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"given": (TABLE + 0j, ROWS)}, r"given\[0\] must be .* of float64, but .* of complex128"),
        ({"given": (TABLE.astype(">f8"), ROWS)}, ">f8"),
        ({"given": (TABLE[0], ROWS)}, "2-d array of float64, but is a contiguous 1-d"),
        ({"given": (TABLE.T, ROWS)}, "strided"),
        ({"given": (TABLE.tolist(), ROWS)}, "is a list"),
        ({"given": (np.zeros(97, np.uint8)[1:].view(float).reshape(4, 3), ROWS)}, r"given\[0\]"),
        ({"given": (TABLE, ROWS.astype(np.int32))}, r"given\[1\] .* int32"),
        ({"given": Constants((TABLE, ROWS.astype(np.uint32)))}, r"given\[1\] .* uint32"),
        ({"given": (TABLE,)}, "a tuple of 2"),
        ({"column": 1.0}, "column must be an integer"),
        ({"scale": None}, "scale must be a real number"),
        ({"scale": 1j}, "scale must be a real number"),
        ({"registers": np.zeros(1, [("lanes", "f4", (1,))])}, "array of lanes"),
    ],
)
def test_anything_else_is_refused_before_the_call(change, words):
    with pytest.raises(TypeError, match=f"kernel pick: .*{words}"):
        picked(**change)


def test_a_copy_of_constants_has_its_own_addresses():
    kernel, registers = Kernel(pick), np.zeros(1, lanes_of(1))
    first, result = Constants((TABLE.copy(), ROWS)), np.zeros(2)
    kernel(first, 1, 2, registers, result)
    copies = copy.deepcopy(first), pickle.loads(pickle.dumps(first))
    first[0][:] = 0
    for other in copies:
        kernel(other, 0, 1, registers, result)
        assert_array_equal(result, [9, 0])


def undeclared(x: Array):
    x[0] = 1


def endless(x: Vector[np.float64]):
    while x[0] != 1:
        x[0] /= 2


def by_any_step(x: Vector[np.int64]):
    for i in range(0, 5, x[0]):
        x[0] = i


def test_a_kernel_must_declare_its_arguments_and_bound_its_loops():
    with pytest.raises(TypeError, match="undeclared: x is declared as"):
        Kernel(undeclared)(np.ones(1))
    with pytest.raises(SyntaxError, match="cannot use this statement"):
        Kernel(endless)(np.ones(1))
    with pytest.raises(SyntaxError, match="constant step"):
        Kernel(by_any_step)(np.ones(1, np.int64))


BAD_NUMBERS = """
import numpy as np, bullwhip as bw
from bullwhip.algebra import cascade
from bullwhip.kernels import circle, crossovers, roots
from bullwhip.measure.smoothing import fit
np.seterr(all="ignore")
for bad in np.nan, np.inf, 1e200:
    row, bounds, sections = np.array([[1, bad, 0.5]]), np.array([0, 3]), np.array([[0, 0, 0, 1]])
    assert np.isnan(crossovers.margins(row, row)).all()
    circle.peaks(row + 0j, bounds, sections, roots.roots(row + 0j, bounds))
    fit(np.full(9, bad)), fit(np.arange(9.0), max_q=bad)
cascade.gauss_kronrod()[1] = np.random.default_rng(0).random(32)  # two rules that never agree
loop = bw.Echelon(bw.Naive(), bw.ProportionalOrderUpTo(2), 1)
bw.variances(bw.Chain([loop] * 12))
"""


def test_no_number_hangs_a_kernel():
    done = python(BAD_NUMBERS)
    assert done.returncode == 0, done.stderr


FORK = """
import dataclasses, os, signal, threading, time, bullwhip as bw
from bullwhip.parameters import family
from bullwhip.recording import lookups
from bullwhip.analysis.linear.order_filter import order_filter
def answer():
    loop = bw.Echelon(bw.Holt(0.3, 0.1), bw.OrderUpTo(), 1)
    bw.sweep(loop, {"lead_time": [1, 2, 3]}), order_filter(loop).zeros
    return bw.variances(bw.Echelon(bw.Naive(), bw.OrderUpTo(), 1)).bullwhip
def fork_during(work):
    global inside, forked
    inside, forked = threading.Event(), threading.Event()
    (thread := threading.Thread(target=work)).start()
    assert inside.wait(60)
    if not (child := os.fork()):
        signal.alarm(60)
        os._exit(round(answer()))
    forked.set(), thread.join()
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
@dataclasses.dataclass(frozen=True)
class Slow(bw.Forecaster):
    def step(self, state, demand, horizon):
        if family._recording.lock._is_owned():
            inside.set(), forked.wait(60)
        return [], demand
def look_up():
    with lookups._lock:
        inside.set(), time.sleep(0.2)
slow = bw.Echelon(Slow(), bw.OrderUpTo(), 1)
fork_during(lambda: bw.variances(slow))
fork_during(look_up)
fork_during(lambda: order_filter(slow.replace(lead_time=2)).zeros)
"""


@posix_only
def test_a_child_works_whatever_another_thread_was_doing():
    done = python(FORK)
    assert done.stdout.split() == ["13"] * 3, done.stderr


@pytest.mark.parametrize("name", ["haswel", "apple-m9"])
def test_a_mistyped_processor_is_an_error(name):
    code = "from bullwhip.cli import main; print(main('sweep --grid phi=0'.split()))"
    done = python(code, BULLWHIP_CPU=name)
    assert done.stdout == "1\n"
    assert done.stderr.startswith(f"Error: BULLWHIP_CPU='{name}' is not a processor")


@posix_only
@pytest.mark.parametrize("mode", [0o720, 0o702, 0o1777])
def test_a_cache_that_others_can_write_is_not_used(tmp_path, mode):
    cache.store("key", b"code", False)
    (file,) = (folder := tmp_path / "bullwhip").iterdir()
    for path in folder, file:
        assert cache.load("key", False) == b"code"
        path.chmod(mode)
        assert cache.load("key", False) is None
        path.chmod(0o700)
    folder.chmod(mode)
    cache.store("other", b"code", False)
    assert list(folder.iterdir()) == [file]


@posix_only
def test_nor_is_another_users(monkeypatch):
    cache.store("key", b"code", False)
    monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
    assert cache.load("key", False) is None


@posix_only
def test_a_generous_umask_does_not_open_the_cache():
    before = os.umask(0)
    try:
        cache.store("key", b"code", False)
    finally:
        os.umask(before)
    assert cache.load("key", False) == b"code"


@pytest.mark.skipif(os.name != "nt", reason="only Windows goes by the user's profile")
def test_on_windows_the_cache_must_be_in_the_users_profile(tmp_path, monkeypatch):
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    cache.store("key", b"code", False)
    assert cache.load("key", False) == b"code"
    monkeypatch.setenv("USERPROFILE", str(tmp_path / "elsewhere"))
    assert cache.load("key", False) is None
