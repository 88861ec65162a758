"""The shape of the package: what its layers share, and what it needs of the machine."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import bullwhip
from bullwhip.support.results import Result

ROOT = Path(bullwhip.__file__).parent


def test_analyses_use_no_private_member_of_a_loop_or_a_block():
    private = {
        name
        for kind in (bullwhip.Echelon, bullwhip.Chain, bullwhip.TriggLeach, bullwhip.Inventory)
        for name in dir(kind)
        if name.startswith("_") and not name.endswith("__")
    }
    assert {"_equations", "_caption"} <= private
    uses = [
        (path.name, node.attr)
        for path in ROOT.glob("*/**/*.py")
        if path.parent.name not in ("algebra", "parameters", "blocks", "model", "recorded", "loops")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Attribute) and node.attr in private
        if ast.unparse(node.value) != "self"
    ]
    assert uses == []


def python(code, **environment):
    command, environment = [sys.executable, "-c", code], os.environ | environment
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)


def test_a_first_call_loads_only_what_it_needs():
    done = python(
        "import sys, bullwhip as bw\n"
        "bw.variances(bw.Echelon(bw.Naive(), bw.OrderUpTo(), 1))\n"
        "print({'control', 'numba', 'matplotlib', 'pandas', 'xarray'} & set(sys.modules))"
    )
    assert done.stdout == "set()\n"


def test_no_two_files_share_a_name():
    """But for the model's, which are named as the parts of it that others record or check."""
    paths = (path for path in ROOT.rglob("*.py") if path.parent.name not in ("model", "recorded"))
    names = [path.name for path in paths if path.name != "__init__.py"]
    assert len(names) == len(set(names))


def test_every_result_class_can_be_imported():
    for name in bullwhip.__all__:
        if name not in ("symbolic", "ClosedForms"):  # which need an extra
            getattr(bullwhip, name)
    pending, public = [Result], set()
    while pending:
        pending += (kind := pending.pop()).__subclasses__()
        public |= set() if kind.__name__.startswith("_") else {kind.__name__}
    assert len(public) > 30
    assert public - {*bullwhip.__all__} == {"Result"}
