"""Every public name and argument is documented."""

import dataclasses
import inspect
import re

import examples
import pytest

import bullwhip as bw
from bullwhip.blocks.block import Block
from bullwhip.support.results import Result

PUBLIC = {name: getattr(bw, name) for name in bw.__all__}
LISTED = re.findall(r"^::: .*\.(\w+)$", (examples.DOCS / "api.md").read_text("utf-8"), re.M)
SEEN_BY_OWNERS = {
    "step",
    "rule",
    "initial",
    "reverts_to",
    "outlook",
    "varying_gains",
}  # documented once, on the base classes
SEEN_BY_OWNERS |= {"output", "update", "add_stock"}


def descendants(kind):
    for child in kind.__subclasses__():
        if child.__module__.startswith("bullwhip.") and not child.__name__.startswith("_"):
            yield child
        yield from descendants(child)


def callables():
    yield from PUBLIC.items()
    classes = [Block, *descendants(Result), *filter(inspect.isclass, PUBLIC.values())]
    for kind in classes:
        for name in vars(kind):
            inherited = name in SEEN_BY_OWNERS and any(hasattr(b, name) for b in kind.__bases__)
            if name[0] != "_" and not inherited and callable(getattr(kind, name, None)):
                yield f"{kind.__name__}.{name}", getattr(kind, name)


def test_the_reference_lists_every_name_and_result():
    assert set(LISTED) == {*PUBLIC, *(kind.__name__ for kind in descendants(Result))}


@pytest.mark.parametrize(("name", "thing"), dict(callables()).items(), ids=dict(callables()))
def test_every_argument_is_documented(name, thing):
    text = inspect.getdoc(thing)
    assert text
    is_result = inspect.isclass(thing) and (issubclass(thing, Result) or thing is bw.ClosedForms)
    if not inspect.isclass(thing) or (dataclasses.is_dataclass(thing) and not is_result):
        section = text.partition("Parameters\n----------\n")[2].split("\n\n")[0]
        entries = [line.partition(":")[0] for line in section.splitlines() if line[:1] != " "]
        documented = set(re.findall(r"\w+", " ".join(entries)))
        assert documented == set(inspect.signature(thing).parameters) - {"self", "_plant"}
