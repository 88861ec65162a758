"""Where a report goes: its name, the page, its pictures, its data files and the terminal."""

from __future__ import annotations

import hashlib
import os
import re
from pathlib import Path

from ..report.export import to_csv, to_html, to_json
from ..report.page import Chart, Page
from .files import check_paths, write_files
from .options import Demand, Outputs, Reading
from .terminal import say, show_page
from .wording import reword

FOLDER = Path("bullwhip-report")
LONGEST = 60  # characters, and three times as many bytes
_SUBJECT = re.compile(rb'<meta name="subject" content="(\w+)">')


def _place(file: Path) -> str:
    """Return a file's path: from the working folder if it is inside, so that this can be moved."""
    path, here = Path(os.path.realpath(file)), os.path.realpath(".")
    return (path.relative_to(here) if path.is_relative_to(here) else path).as_posix()


class Report:
    """The files of one report. Their paths are checked at once, before any work is done.

    A default name never replaces a report on other data, which ``digest`` tells apart.
    """

    def __init__(
        self,
        command: str,
        outputs: Outputs,
        demand: Demand,
        reading: Reading,
        *columns: str,
        also_read: Path | None = None,
    ) -> None:
        self.command, self.out, self.file = command, outputs.out, demand.file
        self.also_read = also_read
        columns += (_place(also_read),) if also_read else ()
        self.names = [demand.example, demand.column, reading.sku]
        place = self.file and _place(self.file)
        layout = [reading.sheet, reading.header_row, reading.sku_column or None, *columns]
        self.digest = hashlib.sha256(ascii([place, self.names, layout]).encode()).hexdigest()[:10]
        out = self.out or self._default_page()
        if out.suffix.lower() not in (".html", ".htm"):
            raise ValueError(f"--out {str(out)!r} is not a page; give a path that ends in .html.")
        asked = [(outputs.json, to_json), (outputs.csv, to_csv)]
        self.writers = [(path, writer) for path, writer in asked if path is not None]
        for source in self.file, also_read:
            check_paths([out, *(path for path, _ in self.writers)], source)

    def publish(self, page: Page) -> None:
        page = page.reworded(lambda note: reword(note, self.command))
        html = to_html(page, self.digest).encode()
        tables = [(path, writer(page).encode()) for path, writer in self.writers]
        out = self.out or self._default_page()  # another run may have taken it meanwhile
        pictures = [(out.with_name(f"{out.stem}-{c.key}.png"), c.png) for c in page.parts(Chart)]
        check_paths([path for path, _ in pictures], self.also_read)
        write_files([(out, html), *tables, *pictures], self.file)
        show_page(page)
        say()
        beside = f", with {len(pictures)} PNG beside it" * bool(pictures)
        say(f"Wrote {out}{beside}", "bold")
        for path, _ in tables:
            say(f"Wrote {path}", "bold")

    def _default_page(self) -> Path:
        """Return the plain name, or one with the digest if that is cut short or already taken."""
        words = filter(None, [self.file.stem if self.file else None, *self.names])
        whole = re.sub(r"[^\w]+", "-", " ".join(words))
        stem = whole[:LONGEST].encode()[: 3 * LONGEST].decode(errors="ignore").strip("-")
        plain = FOLDER / f"{stem}-{self.command}.html".lstrip("-")
        marked = FOLDER / f"{stem}-{self.digest}-{self.command}.html".lstrip("-")
        cut = stem != whole.strip("-")
        return marked if cut or marked.exists() or self._is_taken(plain) else plain

    def _is_taken(self, page: Path) -> bool:
        # Many file systems do not tell upper case from lower.
        for other in FOLDER.glob("*.html"):
            if other.name.casefold() == page.name.casefold() and other.is_file():
                with other.open("rb") as file:
                    found = _SUBJECT.search(file.read(1000))
                if found[1].decode() != self.digest if found else other.name != page.name:
                    return True
        return False
