"""What the manual's build adds: the gallery's pages and notebooks, and formulas as MathML."""

import ast
import html
import json
import re
from pathlib import Path

import griffe
from latex2mathml.converter import convert
from mkdocs.structure.files import File

GALLERY = Path(__file__).parent / "gallery"
PAPERS = ["damped_trend", "optimal_weights", "tracking_signal", "promotions", "landslide"]
FORMULA = re.compile(r'(?<=class="arithmatex">)\\([(\[])(.*?)\\[)\]](?=</)', re.S)

# So that the API pages list these as attributes, and not as methods.
griffe.stdlib_decorators["bullwhip.support.caching.cached_property"] = {"cached", "property"}


def scripts():
    """Yield each script's name, question, description and code."""
    for name in dict.fromkeys([*PAPERS, *sorted(path.stem for path in GALLERY.glob("*.py"))]):
        source = (GALLERY / f"{name}.py").read_text("utf-8")
        question, _, text = ast.get_docstring(ast.parse(source)).partition("\n\n")
        yield name, question, text, source.split('"""', 2)[2].strip()


def notebook(question, text, code):
    cells = [
        {"cell_type": "markdown", "source": f"# {question}\n\n{text}"},
        {"cell_type": "code", "source": code, "outputs": [], "execution_count": None},
    ]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return json.dumps(
        {
            "cells": [cell | {"metadata": {}} for cell in cells],
            "metadata": {"kernelspec": kernel},
            "nbformat": 4,
            "nbformat_minor": 4,
        }
    )


def on_config(config):
    (pages,) = (part["Gallery"] for part in config.nav if "Gallery" in part)
    pages[1:] = [f"gallery/{name}.md" for name, *_ in scripts()]


def on_files(files, config):
    for name, question, text, code in scripts():
        page = (
            f"# {question}\n\n{text}\n\n![{question}](../figures/gallery-{name}.png)\n\n"
            f"```python\n{code}\n```\n\n"
            f"Download the [notebook]({name}.ipynb){{download}} "
            f"or the [script]({name}.py){{download}}."
        )
        for kind, content in ("md", page), ("ipynb", notebook(question, text, code)):
            files.append(File.generated(config, f"gallery/{name}.{kind}", content=content))


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri != "gallery/index.md":
        return markdown
    cards = (
        f"[![](../figures/gallery-{name}.png) {question}]({name}.md)\n"
        for name, question, *_ in scripts()
    )
    return "\n".join([markdown, '<div class="cards" markdown>\n', *cards, "</div>"])


def on_page_content(content, **_):
    """Typeset at build time, so that reading needs no script and no network."""

    def typeset(found):
        return convert(html.unescape(found[2]), display="inline" if found[1] == "(" else "block")

    return FORMULA.sub(typeset, content)
