"""From the bytes of a text file to UTF-8 with plain line ends."""

from __future__ import annotations

import codecs
import re

from ..support.checks import show

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "cp949", "gb18030", "big5"]
_STRAY = re.compile("[\udc80-\udcff]")


def to_utf8(raw: bytes, encoding: str | None) -> tuple[bytes, str, bool]:
    """Return the text as UTF-8, the encoding that it had, and whether that is a guess."""
    name, guessed = encoding or _marked(raw), False
    if name:
        raw = _decode(raw, name).encode()
    elif not raw.isascii():
        text, name, guessed = _unmarked(raw)
        raw = text.encode()
    if re.search(rb"[\x01-\x08\x0e-\x19]", raw[:4096]):
        raise ValueError("it is not text or a workbook; unpack it, or save it as CSV or xlsx.")
    raw = raw.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a").replace(b"\0", b"")
    if b"\r" in raw:
        raw = raw.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return raw, name or "utf-8", guessed


def _marked(raw: bytes) -> str | None:
    """Return the encoding that a byte-order mark shows, or the zero bytes of UTF-16."""
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    even, odd = raw[:400:2], raw[1:400:2]
    for high, low, name in [(odd, even, "utf-16-le"), (even, odd, "utf-16-be")]:
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return name
    return None


def _decode(raw: bytes, name: str) -> str:
    try:
        return raw.decode(name)
    except LookupError:
        raise ValueError(
            f"encoding={show(name)} is unknown; pass a name such as encoding='cp1252'."
        ) from None
    except UnicodeError:
        raise ValueError(
            f"it cannot be read with encoding={show(name)}; pass the encoding it was saved in."
        ) from None


def _unmarked(raw: bytes) -> tuple[str, str, bool]:
    text = raw.decode("utf-8", "surrogateescape")
    strays = len(_STRAY.findall(text))
    if not strays:
        return text, "utf-8", False
    if len(text) - len(text.encode("ascii", "ignore")) > 4 * strays:  # UTF-8 with pasted bytes
        mended = _STRAY.sub(lambda m: bytes([ord(m[0]) & 0xFF]).decode("cp1252", "replace"), text)
        return mended, "utf-8", True
    name = _code_page(raw)
    return raw.decode(name, "replace"), name, True


def _code_page(raw: bytes) -> str:
    from charset_normalizer import from_bytes

    # Digits would drown the few words that tell code pages apart.
    fields = re.split(rb"[\r\n\t,;]", raw[:1_000_000])
    words = b" ".join(dict.fromkeys(field for field in fields if not field.isascii()))
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x83\x8d\x8f\x90\x9d]", words):
        return "cp1252"  # lone accents among Latin letters
    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    if best is None:
        raise ValueError("its encoding is unclear; name it, as in encoding='cp1251'.")
    return best.encoding
