"""The Python lines that reproduce a report."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Iterable, Mapping, Sequence

from .page import Code, Section, Source

WIDTH = 96


def literal(value: object) -> str:
    """Return Python for a value, a block or a loop."""
    if not hasattr(value, "__dataclass_fields__"):
        return repr(value)
    return re.sub(r"\b(?=[A-Z]\w*\()", "bw.", re.sub(r"\b(forecaster|policy)=", "", repr(value)))


def call(function: str, *arguments: str, **keywords: object) -> str:
    """Return a call. ``arguments`` are Python already, and keywords that are None are left out."""
    items = [*arguments, *(f"{k}={literal(v)}" for k, v in keywords.items() if v is not None)]
    if len(line := f"{function}({', '.join(items)})") <= WIDTH:
        return line
    return "\n    ".join([f"{function}(", *(f"{item}," for item in items)]) + "\n)"


def listing(name: str, items: Iterable[str], brackets: str) -> str:
    """Return the assignment of a list or a dict, with a line for each item."""
    rows = (f"{item}," for item in items)
    return "\n    ".join([f"{name} = {brackets[0]}", *rows]) + f"\n{brackets[1]}"


def dictionary(name: str, items: Mapping[str, object] | Mapping[str | int, object]) -> str:
    return listing(name, (f"{key!r}: {literal(value)}" for key, value in items.items()), "{}")


def reproduction(
    source: Source, lines: Sequence[str], recipes: Sequence[Callable[..., object]] = ()
) -> Section:
    """Return a report's last section. It prints the very ``recipes`` that made the figures."""
    imports = ["import numpy as np", "import pandas as pd"] if recipes else []
    blocks = [
        "\n".join(dict.fromkeys([*imports, *source.imports, "import bullwhip as bw"])),
        "\n".join(source.lines),
        *(inspect.getsource(recipe).strip() for recipe in recipes),
        "\n".join(lines),
    ]
    advice = "Run these lines in Python, from the folder where the command was run."
    return Section("Reproduce it", [advice, Code("\n\n".join(blocks))])
