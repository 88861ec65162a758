"""How numbers and missing values are written."""

from __future__ import annotations

import math
import re

MISSING = frozenset(
    {"na", "n/a", "n.a.", "n.a", "nan", "null", "none", "nd", "n/d", "n.d.", "missing", "(na)"}
    | {"<na>", "\\n", ".", "..", "...", "-", "--", "---", "?", ":"}
)
# A spreadsheet's errors, in any language: #REF!, #NAME?, #WERT!, #N/A, Err:502
_ERROR = re.compile(r"#(?:[^\W\d]|[¡¿/0])+[!?]|#N/[ABD]|#NV|Err:\d{3}", re.I)

_MARK = r"(?:\([A-Z]\)|\([epr]\)|\[[a-z]\]|[*†‡]+)"  # alone, it stands for a value withheld
FOOTNOTE = re.compile(rf"(?<=\d) ?(?![(\[][KMBTkm])(?:{_MARK})$")  # (K) may be thousands
_CURRENCY = re.compile(r"(?:R|US|A|C)?\$|[€£¥₹₩₽]|\b(?:USD|EUR|GBP|CHF)\b")
_PLAIN = (
    str.maketrans("\u2212\u2013\u2014\u2019", "---'")
    | dict.fromkeys(map(ord, "\xa0\u2007\u2009\u202f\u3000"), ord(" "))
    | dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff"))
    | {0xFEE0 + code: code for code in range(0x21, 0x7F)}  # full-width forms
)
_DIGITS = {
    mark: re.compile(
        # Groups of three, or the Indian groups of two before the last.
        rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
        rf"|(?={point}\d))(?:{point}\d*)?(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, point, group in [(".", r"\.", ","), (",", ",", r"\.")]
}


def _bare(text: str) -> str:
    return _CURRENCY.sub("", FOOTNOTE.sub("", text.translate(_PLAIN))).strip()


def is_error(text: str) -> bool:
    return bool(_ERROR.fullmatch(text.strip()))


def is_missing(text: str) -> bool:
    bare = _bare(text)
    return bare.casefold() in MISSING or is_error(bare) or bool(re.fullmatch(_MARK, text.strip()))


def parse(text: str, mark: str) -> float | None:
    """Return the number that ``text`` is with this decimal mark, or None if it is not one."""
    text, sign, divisor = _bare(text), 1, 1
    if text.startswith("(") and text.endswith(")"):
        text, sign = text[1:-1], -1
    elif text.startswith(("-", "+")):
        text, sign = text[1:], -1 if text[0] == "-" else 1
    elif text.endswith("-"):
        text, sign = text[:-1], -1
    if text.endswith("%"):
        text, divisor = text[:-1], 100
    if not _DIGITS[mark].fullmatch(text.strip()):
        return None
    return sign * float(re.sub(rf"[^\deE+\-{mark}]", "", text).replace(",", ".")) / divisor


def parse_alike(texts: list[str], mark: str) -> list[float]:
    """Return the numbers, or NaN, in texts that differ only in their digits from 1 to 9."""
    first = parse(texts[0], mark)
    if first is None:
        return [math.nan] * len(texts)
    if re.search(r"\d[.,]?[eE]|[%\uff01-\uff5e]", texts[0]):
        return [parse(text, mark) or 0.0 for text in texts]
    digits = re.sub(f"[^0-9{mark}\0]+", "", "\0".join(texts)).replace(",", ".")
    return [math.copysign(float(text), first) for text in digits.split("\0")]


def proves(text: str) -> str | None:
    """Return the decimal mark under which ``text`` is a number, if there is just one."""
    marks = [mark for mark in ".," if parse(text, mark) is not None]
    return marks[0] if len(marks) == 1 else None


def is_ambiguous(text: str) -> bool:
    """Tell whether ``text`` is a different number under each mark, as 1,234 is."""
    point, comma = parse(text, "."), parse(text, ",")
    return point is not None and comma is not None and point != comma


def is_nearly_number(text: str) -> bool:
    """Tell whether ``text`` is a number with a short word beside it, as "12 pcs" is, or inf."""
    pattern = r"(?:[a-z.]{1,7} |[~<>] ?)?-?\d[\d.,]* ?[^\d\s]{0,6}|-?(?i:inf(inity)?|∞)"
    return bool(re.fullmatch(pattern, text.strip()))
