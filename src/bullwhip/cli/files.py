"""Writing files whole or not at all, and never over the input."""

from __future__ import annotations

import contextlib
import itertools
import os
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

FOLDER = Path("bullwhip-report")  # where results go by default

Content = bytes | Callable[[Path], object]  # or a function that writes to the path it is given

_drafts: dict[Path, Path] = {}  # by the file that each will become


def check_paths(paths: Iterable[Path], source: Path | None) -> None:
    """Raise unless each path can be written, and is neither the input nor another of them."""
    paths = list(paths)
    for path in paths:
        if source is not None and _same(path, source):
            raise ValueError(
                f"Cannot write {str(path)!r}: it is the input file; choose another path."
            )
        if problem := _obstacle(_real(path)):
            raise ValueError(f"Cannot write {str(path)!r}: {problem}; choose another path.")
        _require_closed(path)
    for first, second in itertools.combinations(paths, 2):
        if _same(first, second):
            raise ValueError(f"Two outputs would go to {str(second)!r}; give each its own path.")


def write_files(files: Sequence[tuple[Path, Content]], source: Path | None) -> None:
    """Write every file under a temporary name, and only then move each into place."""
    check_paths((path for path, _ in files), source)
    try:
        for path, content in files:
            target = _real(path)
            _drafts[target] = target.with_name(f".bullwhip-{secrets.token_hex(8)}.tmp")
            with _naming(target):
                _write_draft(_drafts[target], content, target)
        for target, draft in _drafts.items():
            with _naming(target):
                draft.replace(target)
    finally:
        discard_drafts()


def differs(path: Path, content: bytes) -> bool:
    """Tell whether something other than this content lies at a path."""
    return os.path.lexists(path) and not (path.is_file() and path.read_bytes() == content)


def free_name(plain: Path, is_free: Callable[[Path], bool]) -> Path:
    """Return a default name or, if another result has that, the first free one of name-2, ..."""
    numbered = (plain.with_stem(f"{plain.stem}-{n}") for n in itertools.count(2))
    # Names that differ only by case would be one file, once copied to Windows or macOS.
    taken = {path.name.casefold(): path.name for path in plain.parent.glob("*")}
    return next(
        path
        for path in itertools.chain([plain], numbered)
        if taken.get(path.name.casefold(), path.name) == path.name and is_free(path)
    )


def discard_drafts() -> None:
    """Delete every file that is not yet in place."""
    for draft in _drafts.values():
        with contextlib.suppress(OSError):
            draft.unlink()
    _drafts.clear()


@contextlib.contextmanager
def _naming(target: Path) -> Iterator[None]:
    """Make an error name the file that the user knows, and not its draft."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(target)) from None


def _write_draft(draft: Path, content: Content, target: Path) -> None:
    draft.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, bytes):
        draft.write_bytes(content)
    else:
        content(draft)
    with draft.open("rb+") as file:
        os.fsync(file.fileno())
    if target.exists():
        shutil.copymode(target, draft)


def _require_closed(path: Path) -> None:
    """Raise if another program has locked a file, as Excel does on Windows."""
    try:
        if path.exists():
            path.open("rb+").close()
    except PermissionError:
        raise ValueError(
            f"Cannot write {str(path)!r}: another program, such as Excel, has it open; close it "
            "there, or choose another path."
        ) from None


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _same(first: Path, second: Path) -> bool:
    first, second = _real(first), _real(second)
    return first == second or (first.exists() and second.exists() and first.samefile(second))


def _obstacle(path: Path) -> str | None:
    if os.path.lexists(path) and not path.is_file():
        return "it is a folder" if path.is_dir() else "it is not an ordinary file"
    if path.exists() and not os.access(path, os.W_OK):
        return "it is read-only"
    folder = next(parent for parent in path.parents if os.path.lexists(parent))
    if not folder.is_dir():
        return f"{str(folder)!r} is not a folder"
    return None if os.access(folder, os.W_OK | os.X_OK) else f"{str(folder)!r} is read-only"
