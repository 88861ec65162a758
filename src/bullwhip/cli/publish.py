"""Where a report goes: the page, its pictures, its data files and the terminal."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path

from ..report.export import to_csv, to_json
from ..report.html import to_html
from ..report.page import Chart, Page
from .files import Content, check_paths, write_files
from .options import Outputs
from .terminal import say, show_page
from .wording import reword

FOLDER = Path("bullwhip-report")


def publish(
    command: str,
    build: Callable[[], Page],
    outputs: Outputs,
    file: Path | None,
    *names: str | None,
) -> None:
    """Check the paths, and only then build the report. ``names`` go into the default file name."""
    words = [file and file.stem, *names]
    stem = re.sub(r"[^\w]+", "-", " ".join(word for word in words if word))[:60].strip("-")
    out = outputs.out or FOLDER / f"{stem}-{command}.html".lstrip("-")
    if out.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"--out {str(out)!r} is not a page; give a path that ends in .html.")
    asked = [(out, to_html), (outputs.json, to_json), (outputs.csv, to_csv)]
    writers = [(path, writer) for path, writer in asked if path is not None]
    check_paths((path for path, _ in writers), file)

    page = build().reworded(lambda note: reword(note, command))
    pictures = [(out.with_name(f"{out.stem}-{c.key}.png"), c.png) for c in page.parts(Chart)]
    texts: list[tuple[Path, Content]] = [(path, writer(page).encode()) for path, writer in writers]
    write_files([*texts, *pictures], file)
    show_page(page)
    say()
    beside = f", with {len(pictures)} PNG beside it" * bool(pictures)
    say(f"Wrote {out}{beside}", "bold")
    for path, _ in writers[1:]:
        say(f"Wrote {path}", "bold")
