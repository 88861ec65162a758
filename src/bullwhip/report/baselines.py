"""The untuned loops that reports compare with, and how a loop is written as flags."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import MISSING, fields, is_dataclass
from typing import Any

import pandas as pd

import bullwhip as bw

from ..blocks.block import Block
from .page import Table

TUNED, YOURS = "Tuned", "Your loop"
DEFAULT, SLOW, HOLT, CROSTON = "Damped trend", "Slow smoothing", "Holt", "Croston"
PASS_THROUGH = "Pass-through"
SEASONAL, SEASONAL_POUT = "Holt-Winters", "Holt-Winters, POUT"
NO_TREND, LONG_SEASON = "Holt-Winters, no trend", "Holt-Winters, long"


def plain_loops(lead_time: int) -> dict[str, bw.Echelon]:
    out, smoothing = bw.OrderUpTo(), bw.ExponentialSmoothing(0.3)
    blocks = {
        PASS_THROUGH: (bw.Constant(), out),
        "Moving average": (bw.MovingAverage(6), out),
        "Smoothing": (smoothing, out),
        "Smoothing, POUT": (smoothing, bw.ProportionalOrderUpTo(3)),
        DEFAULT: (bw.DampedTrend(-0.5, -1.2, 0.5), out),
    }
    return {name: bw.Echelon(*pair, lead_time) for name, pair in blocks.items()}


def every_name() -> list[str]:
    """Return the label of each loop that a report can show."""
    seasonal = [SEASONAL, SEASONAL_POUT, NO_TREND, LONG_SEASON]
    return [TUNED, YOURS, *plain_loops(0), SLOW, HOLT, CROSTON, *seasonal]


def beside_plain(loop: bw.Echelon) -> dict[str, bw.Echelon]:
    """Return the plain loops on the user's plant, and the user's loop unless it is one of them."""
    loops = {
        name: loop.replace(forecaster=plain.forecaster, policy=plain.policy)
        for name, plain in plain_loops(loop.lead_time).items()
    }
    return loops if loop in loops.values() else loops | {YOURS: loop}


def in_prose(name: str) -> str:
    """Return a loop's label as it reads inside a sentence."""
    return {TUNED: "the tuned loop", YOURS: "your loop"}.get(name, name)


def start_in_prose(name: str) -> str:
    """Return the starting loop's label, which says so if it is the default."""
    return f"the default ({DEFAULT})" if name == DEFAULT else in_prose(name)


def tunable(loop: bw.Echelon) -> dict[str, tuple[float, float]]:
    """Return the usual range of each parameter that has one, the policy's first."""
    return {name: (low, high) for name, low, high in (*loop.policy.ranges, *loop.forecaster.ranges)}


def block_name(kind: type) -> str:
    """Return a block's name on the command line."""
    if kind is bw.ProportionalOrderUpTo:
        return "pout"
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "-", kind.__name__).lower()


def spec(block: Block, digits: int = 15) -> str:
    """Return a block as the command line takes it, such as ``holt:alpha=0.3,beta=0.1``."""
    return f"{block_name(type(block))}:{_assignments(block, digits)}".removesuffix(":")


def specs(loop: bw.Echelon, digits: int = 15) -> dict[str, str]:
    return {"forecaster": spec(loop.forecaster, digits), "policy": spec(loop.policy, digits)}


def plant_specs(loop: bw.Echelon) -> dict[str, str]:
    """Return the flags for the plant and the WIP, where they are not the default."""
    flags = {} if loop.plant == bw.Inventory(loop.lead_time) else {"plant": spec(loop.plant)}
    return flags if loop.wip == "measured" else flags | {"wip": loop.wip.replace("_", "-")}


def on_plant(loop: bw.Echelon) -> str:
    """Return the words to add to a loop's lead time, if its plant or WIP is not the default."""
    flags = " ".join(f"--{flag} {value}" for flag, value in plant_specs(loop).items())
    return flags and f", with {flags}"


def loop_table(loops: Mapping[str, bw.Echelon]) -> Table:
    frame = pd.DataFrame([{"loop": name, **specs(loop, 4)} for name, loop in loops.items()])
    headings = {"loop": "Loop", "forecaster": "Forecaster", "policy": "Policy"}
    caption = "The loops. Pass-through orders just what was sold; pout is proportional order-up-to."
    return Table("loops", frame, caption, headings)


def flags(loop: bw.Echelon, digits: int = 15) -> str:
    """Return the flags that choose a loop."""
    chosen = specs(loop, digits) | {"lead-time": loop.lead_time} | plant_specs(loop)
    return " ".join(f"--{flag} {value}" for flag, value in chosen.items())


def _assignments(block: Any, digits: int) -> str:
    items = []
    for field in fields(block):
        value = getattr(block, field.name)
        if is_dataclass(value):
            items.append(_assignments(value, digits) or "d=0")  # a bare mmse has no model
        elif isinstance(value, Mapping):
            items.append(
                f"{field.name}=" + ",".join(f"{k}:{p:.{digits}g}" for k, p in value.items())
            )
        elif isinstance(value, str):
            if value != field.default:
                items.append(f"{field.name}={value}")
        elif field.default is MISSING or value != field.default:
            values = value if isinstance(value, tuple) else [value]
            items.append(f"{field.name}=" + ",".join(f"{v:.{digits}g}" for v in values))
    return ",".join(filter(None, items))
