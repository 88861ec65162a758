"""Closed forms of any linear loop, in SymPy."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..analysis.labels import fields, label
from ..analysis.linear.stability import require_linear
from ..analysis.model import Model
from ..arithmetic.symbols import Trace
from ..blocks.demand import ARIMA, multiplied_out, outer_root
from ..blocks.forecasters import MMSE
from ..loops.custom import as_loop
from ..loops.loop import Loop, with_explicit_plants
from ..loops.markets import Demand, sources
from ..model.node import awaits_model, is_separable
from ..parameters.paths import Parameters, replaced, tied
from ..support import checks
from ..support.errors import UnstableError
from ..support.results import Result

Formula = Any  # a SymPy expression, or an array of them by node

MAX_NODES, MAX_STATES = 12, 150
SHOWN = ("bullwhip", "nsamp", "excess", "orders", "net_stock")


@dataclass(frozen=True, eq=False, repr=False)
class ClosedForms(Result):
    """The result of `symbolic`: SymPy expressions in factors. Several nodes give arrays of them.

    Attributes
    ----------
    symbols : dict
        The symbol for each key.
    bullwhip, nsamp, excess
        As in `variances`. They hold wherever ``stable`` does.
    net_stock_variance
        Which is finite with ``d=1`` too, if the loop follows the level.
    orders, net_stock
        The transfer functions from demand, in ``z``.
    squared_amplitude_ratio
        That of the orders, in the cosine of ``omega``.
    stable
        Jury's conditions on the loop's poles, and on those of the demand model. They leave out the
        stable edge at which a gain of exactly 0 freezes a state.
    z, omega
        Those two symbols.
    loop
        The loop analysed.
    """

    symbols: dict[str, Formula]
    bullwhip: Formula
    nsamp: Formula
    excess: Formula
    net_stock_variance: Formula
    orders: Formula
    net_stock: Formula
    squared_amplitude_ratio: Formula
    stable: Formula
    z: Formula
    omega: Formula
    loop: Loop

    def _summary(self) -> dict[str, object]:
        import sympy

        names = SHOWN if sympy.nan in np.ravel(self.bullwhip).tolist() else SHOWN[:2] + SHOWN[3:]
        rows = {
            label(self.loop, name, i): formula
            for name in names
            for i, formula in enumerate(np.ravel(getattr(self, name)))
            if formula is not sympy.nan
        }
        return rows | {"stable": self.stable}

    def _repr_html_(self) -> None:  # type: ignore[override]
        return None  # so that a notebook typesets it

    def _repr_latex_(self) -> str:
        import sympy

        rows = (
            rf"\text{{{name.replace('_', ' ')}}} &: {sympy.latex(formula)}"
            for name, formula in self._summary().items()
        )
        return r"$$\begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}$$"


def symbolic(
    loop: Loop, symbols: Sequence[str | tuple[str, ...]], demand: Demand | None = None
) -> ClosedForms:
    """Derive a loop's variance ratios, transfer functions and stability conditions as formulas.

    Parameters that are not symbols become exact rationals, so 0.2 is 1/5. The derivation runs the
    blocks' own ``step`` and Astrom's recursion, as `variances` does, on rational functions.

    Parameters
    ----------
    loop : Echelon, Chain or Network
        Linear, with up to 12 nodes and 150 states.
    symbols : sequence of str
        Keys as in `sweep`, of real parameters of the loop or the demand. A key with ``*``, or a
        tuple, is one symbol for all that it names. A lead time can be one where the poles do not
        depend on it, as under order-up-to and its proportional form.
    demand : ARIMA, dict or VAR, optional
        As in `variances`.

    Returns
    -------
    ClosedForms

    Raises
    ------
    NonlinearError
        If the loop is adaptive.
    ValueError
        If a polynomial on the way has over 100,000 terms. The message names the symbols to fix.

    Examples
    --------
    >>> loop = bw.Echelon(bw.Constant(), bw.ProportionalOrderUpTo(2), lead_time=2)
    >>> found = bw.symbolic(loop, ["ti"])
    >>> found.bullwhip, found.stable
    (1/(2*T_i - 1), 1/2 < T_i)
    """
    try:
        from .field import MAX_TERMS, SwellError
    except ImportError as error:
        raise ImportError(
            "symbolic needs SymPy and python-flint; run: pip install sympy python-flint"
        ) from error

    require_linear(loop := as_loop(loop))
    if isinstance(symbols, str) or not isinstance(symbols, Sequence):
        raise TypeError(
            f"symbols={checks.show(symbols)} is not a list; pass keys, as in ['alpha']."
        )
    model = Model(with_explicit_plants(loop, symbols), demand)
    if (nodes := len(loop.graph)) > MAX_NODES or len(model.derived.states) > MAX_STATES:
        raise ValueError(
            f"loop has {nodes:,} nodes and {len(model.derived.states):,} states, past the limit of "
            f"{MAX_NODES} and {MAX_STATES} for closed forms; derive a part, or shorten its delays."
        )
    paths = _paths(Parameters(model.given), symbols)
    try:
        return _derived(loop, model, paths)
    except SwellError as error:
        costly = [key for key in error.args if key in paths] or list(paths)
        remedy = f"give {' or '.join(map(repr, costly[:2]))} a value, or " if costly else ""
        raise ValueError(
            f"symbols={list(paths)} make formulas past the limit of {MAX_TERMS:,} terms; {remedy}"
            "shorten the lead time or the chain."
        ) from None
    except ZeroDivisionError:
        raise _unstable(paths) from None


def _unstable(paths: Mapping[str, object]) -> UnstableError:
    return UnstableError(
        f"loop is unstable at every value of symbols={list(paths)}, so it has no variances; change "
        "its other parameters, or make them symbols."
    )


def _paths(parameters: Parameters, symbols: Sequence[object]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for key in symbols:
        name, paths = "+".join(map(str, tied(key))), parameters.find(key, "symbols")
        for path in paths:
            if type(parameters.value(path)) is int and not path.endswith("lead_time"):
                raise ValueError(
                    f"symbols has {name!r}, but {path} sets the number of states; leave it out, "
                    "and derive the formula at each value that you need."
                )
            for other in (other for other, own in found.items() if path in own):
                raise ValueError(f"symbols {other!r} and {name!r} both set {path}; drop one.")
        found[name] = paths
    return found


def _derived(loop: Loop, model: Model, paths: Mapping[str, Sequence[str]]) -> ClosedForms:
    from .derivation import OMEGA, Derivation, WholeDerivation, Z
    from .field import GENERATORS, Field, GeneratorsError, SwellError
    from .symbol_names import named

    parameters = model.parameters
    symbols = named(paths, Parameters(model.given).paths)
    meanings = {path: symbols[key] for key, own in paths.items() for path in own}
    # The other parameters are recorded as symbols too, so that no arithmetic on them rounds.
    constants = [
        value if path not in meanings and (type(value) is int or value in (0, 1)) else None
        for path, value in zip(parameters.paths, parameters.values, strict=True)
    ]
    generators, most = GENERATORS
    derive = Derivation if is_separable(loop.graph) else WholeDerivation
    while True:
        trace, field = Trace(), Field(generators)
        try:
            recorded, demand, _ = model.recorded(trace, constants)
            for path, value, x in zip(
                parameters.paths, parameters.values, trace.parameters, strict=True
            ):
                field.known[x.serial] = (
                    field.generator(meanings[path]) if path in meanings else field.of(value)
                )
            found = derive(trace, field, _optimal(model, recorded, demand, meanings), demand)
            if found.stable() == False:  # noqa: E712
                raise _unstable(paths)
            formulas = found.variances() | found.transfer_functions()
        except (TypeError, ValueError) as error:
            if not (blamed := model.needed_as_numbers(error, trace, constants)):
                raise
            if not (plain := [i for i in blamed if parameters.paths[i] not in meanings]):
                names = [parameters.paths[i] for i in blamed]
                raise ValueError(
                    f"symbols has {names}, but a block needs a number there: {error}"
                ) from None
            constants = [parameters.values[i] if i in plain else x for i, x in enumerate(constants)]
        except SwellError as error:
            if generators == most or not isinstance(error, GeneratorsError):
                raise SwellError(*field.costliest(symbols)) from None
            generators = most
        else:
            arrays = (np.array(formula, object) for formula in formulas.values())
            return ClosedForms(
                symbols, stable=found.stable(), z=Z, omega=OMEGA, **fields(loop, formulas, arrays)
            )


def _optimal(model: Model, recorded: Loop, demand: Demand, symbols: Mapping[str, object]) -> Loop:
    """Let each ``MMSE()`` that faces one market follow the symbols in that market's model."""
    own, symbolic = (
        {at[0]: x for x, at in sources(recorded.graph, d)} for d in (model.demand, demand)
    )
    for path in (path for path in symbols if path.startswith(model.parameters.rebuilt)):
        raise ValueError(
            f"symbols has {path}, a gain that from_function passes to python-control, which takes "
            "numbers only; give it a value, or write the block as a bw.Policy, bw.Forecaster "
            "or bw.CustomLoop."
        )
    changes = {}
    for node in filter(awaits_model, model.loop.graph):
        market = own.get(node.position)
        if (
            not node.customers
            and isinstance(market, ARIMA)
            and not outer_root(multiplied_out(market)[1])
        ):
            changes[node.path + "forecaster"] = replaced(
                MMSE(market), {"demand": symbolic[node.position]}, check=False
            )
        elif moving := [path for path in symbols if path.startswith(model.behind_forecasts)]:
            raise ValueError(
                f"symbols has {moving[0]}, but {node.path}forecaster=MMSE() depends on it through "
                "a spectral factor, which is not rational; give it a value, or that node a model."
            )
    return replaced(recorded, changes, check=False)
