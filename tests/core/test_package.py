"""The shape of the package: its layers, and what it needs of the machine."""

import ast
import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import bullwhip

ROOT = Path(bullwhip.__file__).parent
LAYERS = [
    ["support"],
    ["kernels"],
    ["algebra"],
    ["blocks"],
    ["loops"],
    ["analysis"],
    ["design", "weights", "seasonal", "measure"],
    ["plots", "reading"],
    ["report"],
    ["cli"],
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}


def imports(path):
    """Yield each module that a file imports, and whether only a plot method or a type needs it."""
    tree, package = ast.parse(path.read_text("utf-8")), f"bullwhip.{path.parent.name}"
    functions = (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef))
    lazy = {node for f in functions if f.name.startswith("plot") for node in ast.walk(f)}
    guards = (node for node in tree.body if isinstance(node, ast.If))  # if TYPE_CHECKING:
    lazy |= {node for guard in guards for node in ast.walk(guard)}
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            name = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield name.split("."), node in lazy
        elif isinstance(node, ast.Import):
            yield from ((alias.name.split("."), False) for alias in node.names)


def test_imports_point_one_way():
    upward = []
    for path in ROOT.glob("*/*.py"):
        own = path.parent.name
        for (top, *rest), lazy in imports(path):
            # The bare package exports everything up to the plots.
            target = {"bullwhip": (*rest, "plots")[0], "matplotlib": "plots"}.get(top, own)
            if target != own and LEVEL[target] >= LEVEL[own] and not (lazy and target == "plots"):
                upward.append((own, path.name, target))
    assert upward == []


def python(code, **environment):
    command, environment = [sys.executable, "-c", code], os.environ | environment
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)


def test_a_first_call_loads_only_what_it_needs():
    done = python(
        "import sys, bullwhip as bw\n"
        "bw.variances(bw.Echelon(bw.Naive(), bw.OrderUpTo(), 1))\n"
        "print({'control', 'matplotlib', 'pandas', 'xarray'} & set(sys.modules))"
    )
    assert done.stdout == "set()\n"


def test_it_compiles_and_says_so_where_no_cache_can_be_written():
    # Numba finds no place for a cache, as in a read-only install with a read-only home.
    done = python(
        "from numba.core.caching import CacheImpl\n"
        "CacheImpl._locator_classes.clear()\n"
        "import bullwhip as bw\n"
        "print(bw.variances(bw.Echelon(bw.Naive(), bw.OrderUpTo(), 1)).bullwhip)"
    )
    assert float(done.stdout) == 3**2 + 2**2
    assert done.stderr.count("compiling") == 1
