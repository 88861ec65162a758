"""Where a report goes: its name, the page, its pictures, its data files and the terminal."""

from __future__ import annotations

import base64
import os
import re
from collections.abc import Sequence
from pathlib import Path

from ..report.export import to_csv, to_html, to_json
from ..report.page import Chart, Page
from .files import FOLDER, check_paths, differs, free_name, write_files
from .flags import Demand, Outputs, Reading
from .terminal import say, show_page
from .wording import reword

LONGEST = 60  # characters, and three times as many bytes


class Report:
    """The files of one report. Their paths are checked at once, before any work is done.

    Only a file that the user names is ever replaced by a different one.
    """

    def __init__(
        self,
        command: str,
        outputs: Outputs,
        demand: Demand,
        reading: Reading,
        also_read: Sequence[Path] = (),
    ) -> None:
        self.command, self.out, self.file = command, outputs.out, demand.file
        self.also_read = also_read
        words = [self.file.stem if self.file else None, demand.example, demand.column, reading.sku]
        subject = re.sub(r"[^\w]+", "-", " ".join(filter(None, words)))
        stem = subject[:LONGEST].encode()[: 3 * LONGEST].decode(errors="ignore").strip("-")
        self.plain = FOLDER / f"{stem}-{command}.html".lstrip("-")
        out = self.out or free_name(self.plain, lambda path: not os.path.lexists(path))
        if out.suffix.lower() not in (".html", ".htm"):
            raise ValueError(f"--out {str(out)!r} is not a page; give a path that ends in .html.")
        asked = [(outputs.json, to_json), (outputs.csv, to_csv)]
        self.writers = [(path, writer) for path, writer in asked if path is not None]
        for source in self.file, *also_read:
            check_paths([out, *(path for path, _ in self.writers)], source)

    def publish(self, page: Page) -> None:
        page = page.reworded(lambda note: reword(note, self.command))
        html = to_html(page).encode()
        tables = [(path, writer(page).encode()) for path, writer in self.writers]

        def pictures_beside(out: Path) -> list[tuple[Path, bytes]]:
            return [(out.with_name(f"{out.stem}-{c.key}.png"), c.png) for c in page.parts(Chart)]

        def is_free(out: Path) -> bool:
            return not any(differs(*file) for file in [(out, html), *pictures_beside(out)])

        out = self.out or free_name(self.plain, is_free)
        pictures = pictures_beside(out)
        for source in self.file, *self.also_read:
            check_paths([path for path, _ in pictures], source)
        _require_own(pictures, out)
        write_files([(out, html), *tables, *pictures], self.file)
        show_page(page)
        say()
        beside = f", with {len(pictures)} PNG beside it" if pictures else ""
        say(f"Wrote {out}{beside}", "bold")
        for path, _ in tables:
            say(f"Wrote {path}", "bold")


def _require_own(pictures: Sequence[tuple[Path, bytes]], page: Path) -> None:
    """Refuse to replace a picture, unless it belongs to the page that is being replaced."""
    old_page = page.read_bytes() if page.is_file() else b""
    for path, content in pictures:
        if differs(path, content) and not (
            (old := path.read_bytes()) and base64.b64encode(old) in old_page
        ):
            raise ValueError(
                f"Cannot write {str(path)!r}: it is no picture of {page.name!r}; move it, or "
                "choose another --out."
            )
