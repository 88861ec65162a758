"""Several loops side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from ..analysis.labels import label, labelled
from ..analysis.schedules import ByNode
from ..blocks.demand import ARIMA
from ..loops.custom import as_loop
from ..loops.loop import Loop
from ..loops.markets import Demand
from .evaluators import AMPLITUDES, WHOLE_LOOP, choose_evaluator, require_offered
from .grid import metric_names
from .sweep import named_kinds

if TYPE_CHECKING:
    import pandas as pd


def compare(
    loops: Mapping[str, Loop] | Sequence[Loop],
    demand: Demand | ByNode | None = None,
    metrics: Sequence[str] = ("stable", "bullwhip", "nsamp"),
    *,
    disturbances: Mapping[str, ARIMA | ArrayLike] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Return a table of metrics, with a row for each loop.

    Each loop is measured as one point of a `sweep`, so an unstable one has NaN.

    Parameters
    ----------
    loops : dict or list
        The loops, by label if a dict. One with several nodes has a column for each, as in
        ``bullwhip[1]``.
    demand : ARIMA or series, optional
    metrics : sequence of str
        As in `sweep`, but for the amplitude ratios, which `plot` compares.
    disturbances : dict, optional
    **options
        As in `sweep`, with its ``input`` and ``at``.

    Examples
    --------
    >>> loop = bw.Echelon(bw.Constant(), bw.ProportionalOrderUpTo(1), lead_time=2)
    >>> bw.compare({"fast": loop, "calm": loop.replace(ti=3)}).bullwhip.round(3).to_dict()
    {'fast': 1.0, 'calm': 0.2}
    """
    import pandas as pd

    names = metric_names(metrics)
    if not names or {*names} & {*AMPLITUDES}:
        raise ValueError(
            f"metrics={names} does not fit a table; pass some that are one number, such as "
            "'peak_ratio'."
        )
    if options.get("costs") is not None and "cost" not in names:
        names.append("cost")
    choices = {name: options.pop(name) for name in ("input", "at") if name in options}
    rows: dict[str, dict[str, object]] = {}
    for name, given in labelled("loops", loops).items():
        loop = as_loop(given)
        evaluator = choose_evaluator(loop, demand, disturbances, options, names, **choices)
        require_offered(evaluator, names)
        found, row = evaluator({}, 1, names), rows.setdefault(name, {})
        if "kind" in names:
            found["kind"] = named_kinds(found["kind"])
        for metric in names:
            values = found[metric].tolist()[0]
            if metric in WHOLE_LOOP:
                row[metric] = values
            else:
                row |= {label(loop, metric, i): value for i, value in enumerate(values)}
    return pd.DataFrame(list(rows.values()), pd.Index(rows, name="loop", tupleize_cols=False))
