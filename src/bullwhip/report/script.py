"""The Python lines that reproduce a report."""

from __future__ import annotations

import ast
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence

from .page import Code, Section, Source

WIDTH = 96
RECIPE_IMPORTS = [
    "from collections.abc import Callable",
    "import numpy as np",
    "import pandas as pd",
    "from scipy import optimize, special",
]


def literal(value: object) -> str:
    """Return Python for a value, a block or a loop."""
    if not hasattr(value, "__dataclass_fields__"):
        return repr(value)
    tree = ast.parse(repr(value))
    for node in ast.walk(tree):
        if (
            isinstance(node, ast.Call)
            and isinstance(node.func, ast.Name)
            and node.func.id[0].isupper()
        ):
            node.func = ast.Attribute(ast.Name("bw"), node.func.id)
            leading = [x for x in node.keywords if x.arg in ("forecaster", "policy")]
            node.args += [x.value for x in leading]
            node.keywords = [x for x in node.keywords if x not in leading]
    return ast.unparse(tree)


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
    imports = RECIPE_IMPORTS if recipes else []
    blocks = [
        "\n".join(dict.fromkeys([*imports, *source.imports, "import bullwhip as bw"])),
        "\n".join(source.lines),
        *(inspect.getsource(recipe).strip() for recipe in recipes),
        "\n".join(lines),
    ]
    advice = "Run these lines in Python, from the folder where the command was run."
    return Section("Reproduce it", [advice, Code("\n\n".join(blocks))])
