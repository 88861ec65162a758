"""Reading a loop off a python-control system, by the names of its signals."""

from __future__ import annotations

import hashlib
import re
import weakref
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ..algebra.linear_system import LinearSystem
from ..blocks.block import Name
from ..blocks.filters import Filter
from ..blocks.methods import numbered
from ..model.whole import ALL_SIGNALS, OPTIONAL, REQUIRED
from ..parameters.frozen import Fixed, PartlyFixed
from ..recording.arguments import Array
from ..support import checks
from ..support.caching import cached_property
from ..support.signal_labels import signal_labels

FORM = (
    'name them as in control.ss(A, B, C, D, dt=1, inputs=["demand[a]"], outputs=["orders[a]", '
    '"net_stock[a]"]), or with no brackets for one node'
)
LABEL = re.compile(r"(\w+)(?:\[(.+)\])?", re.S)
REMARKS = "loop_remarks"  # the attribute in which ``loop.system`` keeps what its names cannot say


class Layout(NamedTuple):
    """What a system's inputs and outputs stand for. Markets are in the order of the nodes."""

    nodes: tuple[Name, ...]
    markets: tuple[Name, ...]
    states: tuple[str, ...]
    tiers: tuple[int, ...]
    reported: tuple[str, ...]  # the signals that results show
    axis: str
    shape: tuple[int, ...]


class FixedMatrix(PartlyFixed[Any]):
    """[[A, B], [C, D]], as data and not as parameters. Compiled programs know it by its digest."""

    _alive: weakref.WeakValueDictionary[str, LinearSystem] = weakref.WeakValueDictionary()  # noqa: RUF012

    @classmethod
    def of(cls, matrix: Array, states: Sequence[str]) -> Self:
        matrix, size = np.array(matrix, float, order="C") + 0.0, len(states)
        digest = hashlib.sha256(
            matrix.tobytes() + repr((matrix.shape, states)).encode()
        ).hexdigest()
        rows = matrix[:size], matrix[size:]
        a, b, c, d = (part for own in rows for part in (own[:, :size], own[:, size:]))
        found = cls([digest])
        found.matrix = matrix
        found.system = cls._alive.setdefault(digest, LinearSystem(a, b, c, d, states))
        return found

    @classmethod
    def of_gains(cls, gains: Array) -> Self:
        """Return steady gains with short decimals restored, so a stock on target is just so."""
        short = gains.round(9)
        return cls.of(np.where(abs(gains - short) < 1e-13, short, gains), ())

    matrix: Array
    system: LinearSystem

    def finder(self) -> Callable[[], LinearSystem]:
        """Return a way to find the system, which lets a cached program hold no large matrix."""
        alive, (digest,) = self._alive, self
        return lambda: alive[digest]

    @cached_property
    def terms(self) -> list[list[tuple[int, float]]]:
        """Each row's entries that are not zero, with their columns."""
        return [[(j, x) for j, x in enumerate(row) if x] for row in self.matrix.tolist()]

    @cached_property
    def steady(self) -> FixedMatrix | None:
        """The states and the outputs per unit of each steady input, unless a pole lies at 1."""
        if (abs(self.system.poles - 1) < 1e-7).any():
            return None
        return FixedMatrix.of_gains(self.system.gain_at_one())

    @property
    def structure(self) -> Hashable:
        return self[0]

    @property
    def parts(self) -> Mapping[str, object]:
        return {}

    def __reduce__(self) -> tuple[Any, tuple[object, ...]]:
        return FixedMatrix.of, (self.matrix, self.system.states)


def is_system(given: object) -> bool:
    """Tell whether something is a python-control system, without loading that package."""
    return hasattr(given, "input_labels")


def read_system(argument: str, system: Any) -> tuple[Fixed[Any], FixedMatrix]:
    """Return a system's `Layout`, and its matrix from the markets to ``ALL_SIGNALS``."""
    a, b, c, d = _matrices(argument, system)
    inputs = _named(argument, "input", system.input_labels, ("demand",))
    outputs = _named(argument, "output", system.output_labels, REQUIRED + OPTIONAL)
    labels = list(dict.fromkeys(node for _, node in outputs))
    reported = [x for x in REQUIRED + OPTIONAL if x in REQUIRED or x in dict([*outputs])]
    for signal, node in ((x, node) for x in reported for node in labels):
        if (signal, node) not in outputs or (node is None and len(labels) > 1):
            missing = signal if node is None else f"{signal}[{node}]"
            raise ValueError(
                f"{argument} has the outputs {checks.show(system.output_labels)}, which lack "
                f"{missing!r} or mix its forms; give each signal for every node, and {FORM}."
            )
    is_lone_input = [*inputs] == [("demand", None)]  # which then drains the first node
    columns = {labels[0]: 0} if is_lone_input else {node: i for (_, node), i in inputs.items()}
    for node in (node for node in columns if node not in labels):
        label = "demand" if node is None else f"demand[{node}]"
        raise ValueError(
            f"{argument} has the input {label!r}, whose market is no node among "
            f"{checks.show(labels)}; {FORM}."
        )
    markets = [i for i, node in enumerate(labels) if node in columns]
    order = [*range(len(a)), *(len(a) + columns[labels[i]] for i in markets)]
    given = np.hstack([c, d])[:, order]
    rows = {x: given[[outputs[x, node] for node in labels]] for x in reported}

    names: list[Any] = [int(x) if x and re.fullmatch("0|[1-9][0-9]*", x) else x for x in labels]
    is_chain = is_lone_input and names == [*range(len(names))] and "demand" not in reported
    axis, tiers = "echelon" if is_chain or names == [None] else "node", [0] * len(names)
    shape, names = ((), [0]) if names == [None] else ((len(names),), names)
    remarks = getattr(system, REMARKS, None)
    if remarks and remarks["labels"] == (system.input_labels, system.output_labels):
        names, tiers, axis = remarks["nodes"], remarks["tiers"], remarks["axis"]
        rows = {x: own[:, order] for x, own in remarks["rows"].items()} | rows
        reported += ["demand"] if axis == "node" and "demand" not in reported else []

    if "demand" not in rows:
        each = np.eye(len(markets), len(order), len(a))
        rows["demand"] = np.tile(each.sum(axis=0), (len(names), 1))
        rows["demand"][markets] = each
    defaults = dict.fromkeys(("wip", "forecast"), np.zeros_like(rows["demand"]))
    signals = [rows.get(x, defaults.get(x, rows["demand"])) for x in ALL_SIGNALS]
    states, own = _state_names(system, len(a)), tuple(names[i] for i in markets)
    layout = Layout(tuple(names), own, states, tuple(tiers), tuple(reported), axis, shape)
    return Fixed(layout), FixedMatrix.of(np.vstack([np.hstack([a, b])[:, order], *signals]), states)


def _state_names(system: Any, size: int) -> tuple[str, ...]:
    """Keep a system's names, unless they hold one that python-control numbers anew each time."""
    names = tuple(system.state_labels or ())
    is_usable = len(names) == size and not any("sys[" in name for name in names)
    return names if is_usable else tuple(numbered("x", size))


def _matrices(argument: str, system: Any) -> list[Array]:
    import control
    import scipy.linalg

    if not isinstance(system, control.StateSpace | control.TransferFunction):
        raise TypeError(
            f"{argument}={checks.show(system)} is not a linear python-control system; pass a "
            "control.StateSpace, or write nonlinear equations as a bw.CustomLoop."
        )
    if not system.isdtime(strict=True):
        kind = "is continuous-time" if system.dt == 0 else "has no time base"
        raise ValueError(
            f"{argument} {kind} (dt={system.dt}); build it with dt=1, or sample a continuous-time "
            "model with control.c2d(system, 1)."
        )
    if isinstance(system, control.StateSpace):
        matrices = [np.array(m, float) for m in (system.A, system.B, system.C, system.D)]
        if not all(np.isfinite(m).all() for m in matrices):
            raise ValueError(f"{argument} has a NaN or infinite coefficient; pass finite ones.")
        return matrices
    columns = (system[:, j] for j in range(system.ninputs))  # a whole one would need Slycot
    each = [Filter(argument, control.tf(x.num, x.den, 1)) for x in columns]
    return [
        scipy.linalg.block_diag(*(np.reshape(x.a, (len(x), len(x))) for x in each)),
        scipy.linalg.block_diag(*(np.reshape(x.b, (len(x), 1)) for x in each)),
        np.hstack([np.reshape(x.c, (system.noutputs, len(x))) for x in each]),
        np.hstack([x.d for x in each]),
    ]


def _named(
    argument: str, kind: str, labels: Sequence[str], signals: Sequence[str]
) -> dict[tuple[str, str | None], int]:
    """Return the place of each signal and node."""
    found: dict[tuple[str, str | None], int] = {}
    for i, label in enumerate(labels):
        if not (parts := LABEL.fullmatch(label)) or parts[1] not in signals:
            raise ValueError(
                f"{argument} has the {kind} {label!r}, which is none of {list(signals)}; {FORM}."
            )
        found[parts[1], parts[2]] = i
    if not found:
        raise ValueError(f"{argument} has no {kind}; {FORM}.")
    return found


def named_system(
    system: LinearSystem,
    inputs: Sequence[str],
    outputs: Sequence[str],
    reported: Sequence[str],
    remarks: dict[str, object],
) -> Any:
    """Return a ``control.StateSpace`` of some signals, from one with ``ALL_SIGNALS``.

    Ratios and fill rates need the demand that reaches each node, so it carries that along.
    """
    import control

    rows = np.hstack([system.c, system.d])
    by_signal = dict(
        zip(ALL_SIGNALS, rows.reshape(len(ALL_SIGNALS), -1, rows.shape[1]), strict=True)
    )
    shown = np.concatenate([by_signal[x] for x in reported])
    c, d = shown[:, : len(system.a)], shown[:, len(system.a) :]
    labels = {"inputs": inputs, "outputs": signal_labels(outputs)}
    found = control.ss(
        system.a, system.b, c, d, dt=1, states=signal_labels(system.states), **labels
    )
    unseen = {x: by_signal[x] for x in ("demand", "faced", "seen")}
    own = {"labels": (found.input_labels, found.output_labels), "rows": unseen}
    setattr(found, REMARKS, remarks | own)
    return found
