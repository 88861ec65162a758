"""Run the examples of the README and the manual: ``python docs/examples.py [page ...]``.

As a command this redraws the figures and rewrites the printed outputs. The tests only compare.

A page's ``python`` blocks share one namespace, and a ``text`` block right after one holds what it
prints. In ``sh`` blocks, the ``bullwhip`` commands and the studies are run.
"""

import contextlib
import importlib.util
import io
import re
import runpy
import shlex
import shutil
import sys
import tempfile
import types
import warnings
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).resolve().parent
DATA = DOCS.parents[1] / "shared" / "data"
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
GALLERY = sorted(DOCS.glob("gallery/*.py"))

BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.M | re.S)
NUMBER = re.compile(r"-?\d+(?:\.\d*)?(?:e[-+]?\d+)?")


def needs_data(page):
    return any("data/" in block[2] for block in BLOCK.finditer(page.read_text("utf-8")))


def needs_statsforecast(page):
    return "from statsforecast" in page.read_text("utf-8")


def run(page, folder):
    """Run a page's examples in an empty folder, and return the page with what they print now."""
    if needs_data(page):
        # Windows lets few users make a link, and Wine lacks the call that copy2 needs.
        shutil.copytree(DATA, folder / "data", copy_function=shutil.copy)
    text = page.read_text("utf-8")
    module = sys.modules["example"] = types.ModuleType("example")  # dataclasses look it up
    tables = []

    def replace(block):
        language, code, shown = block.groups()
        with contextlib.redirect_stdout(io.StringIO()) as output:
            if language == "python":
                exec(compile(code, page.name, "exec"), vars(module))
            else:
                _run_commands(code)
        plt.close("all")
        printed = "".join(line.rstrip() + "\n" for line in output.getvalue().splitlines())
        if "docs/studies/" in code:
            tables.extend(printed.strip().split("\n\n"))
        return block[0] if shown is None else f"```{language}\n{code}```\n\n```text\n{printed}```\n"

    plt.switch_backend("Agg")
    with contextlib.chdir(folder), plt.rc_context({"savefig.dpi": 130}), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        text = BLOCK.sub(replace, text)
    for table in tables:
        start = text.index(table.splitlines()[0])
        text = text[:start] + table + text[text.index("\n\n", start) :]
    return text


def draw(script):
    """Run a script of the gallery, and return its figure."""
    plt.switch_backend("Agg")
    plt.close("all")
    with warnings.catch_warnings(action="error", category=UserWarning):
        warnings.filterwarnings("ignore", ".*non-interactive")
        runpy.run_path(str(script), run_name="__main__")
    (number,) = plt.get_fignums()
    return plt.figure(number)


def _run_commands(code):
    from bullwhip.cli import main

    for line in code.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] == ["bullwhip"] and main(words[1:]):
            raise RuntimeError(f"{line} failed")
        if line.startswith("python docs/studies/"):
            runpy.run_path(str(DOCS.parent / words[1]), run_name="__main__")


def agree(shown, printed):
    """Tell whether two lines say the same, but for rounding that may differ between machines."""
    if NUMBER.sub(" ", shown).split() != NUMBER.sub(" ", printed).split():
        return False
    for old, new in zip(NUMBER.findall(shown), NUMBER.findall(printed), strict=True):
        last_digit = 10.0 ** -len(old.partition(".")[2]) if "." in old else 0
        if abs(float(old) - float(new)) > 1.01 * last_digit + 1e-4 * abs(float(old)) + 1e-12:
            return False
    return True


def main(names):
    for page in PAGES:
        if names and page.stem not in [Path(name).stem for name in names]:
            continue
        if needs_data(page) and not DATA.is_dir():
            print(f"{page.name}: skipped, since the real demand data are not at ../shared/data")
            continue
        if needs_statsforecast(page) and not importlib.util.find_spec("statsforecast"):
            print(f"{page.name}: skipped, since statsforecast is not installed")
            continue
        with tempfile.TemporaryDirectory() as folder:
            page.write_text(run(page, Path(folder)), "utf-8")
            for picture in Path(folder).glob("*.png"):
                shutil.copy(picture, DOCS / "figures")
        print(f"{page.name}: done")
    for script in GALLERY:
        if not names or {"gallery", script.stem} & {*names}:
            draw(script).savefig(DOCS / "figures" / f"gallery-{script.stem}.png", dpi=130)


if __name__ == "__main__":
    main(sys.argv[1:])
