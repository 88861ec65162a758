"""Names as people type them, and the words that tell what a column or a row is."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

from ..support.checks import show, suggest
from .numerals import is_error
from .options import Name

_PERIOD_WORDS = {
    "year": "year yr jahr annee an ano anno jaar rok fy",
    "quarter": "quarter qtr quartal trimestre kwartaal",
    "month": "month mon mo monat mois mes mese maand yearmonth yyyymm",
    "week": "week wk woche kw semaine semana settimana yearweek yyyyww",
    "day": "day tag jour dia giorno dag",
    "date": "date datum data fecha ds datetime timestamp yyyymmdd",
    "period": "period periode periodo time t index",
}
_PERIODS = {word: unit for unit, words in _PERIOD_WORDS.items() for word in words.split()}
_QUALIFIER = re.compile(
    r"id|code|key|no|nr|num|number|name|of|iso|fiscal|calendar|(start|end)(ing)?|beginning"
)
_PLACE = "store|shop|site|location|warehouse"
_SKU = re.compile(
    rf"sku|product|item|article|material|part|series|unique|upc|ean|{_PLACE}"
    r"|artikel(nummer)?|produkt|produit|producto|produto|prodotto|articulo"
)
_DOCUMENT = (
    "receipt|invoice|ticket|transaction|txn|bill|bon|beleg|rechnung|facture|factura|fattura|factuur"
)
_IDENTIFIER = re.compile(
    rf"(.+ )?id|.+ (no|nr|ref|reference)|({_DOCUMENT})( ?(id|no|nr|num|number|nummer))?"
    r"|(order|line|serial|document) ?(id|no|num|number)"
)
_QUANTITY = re.compile(
    r"\b(qty|quantit(y|ies|e|a)|units|pcs|demand|sold|volume|menge|anzahl|cantidad|aantal)\b"
    r"|\b(sales|orders|count)$"
)
_TOTAL = re.compile(
    r"\b((sub|grand)? ?totals?|totale|totaal|sum|summe|gesamt\w*|somme|suma|soma"
    r"|average|avg|mean|ytd)\b"
)


def tidy(text: str) -> str:
    """Return text in one Unicode form, without control characters or stray spaces."""
    visible = re.sub(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1f\u200b\u200e\u200f\ufeff]", "", text)
    return " ".join(unicodedata.normalize("NFC", visible).split())


def fold(text: str) -> str:
    """Return the words of a name, without case, accents or punctuation."""
    letters = unicodedata.normalize("NFKD", text).casefold()
    return " ".join(re.findall(r"[^\W_]+", re.sub("[\u0300-\u036f]", "", letters)))


def _words(name: str) -> str:
    """Return a name's words, parted at their capitals too, without any in brackets."""
    return fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"\(.*\)", "", name)))


def _key_words(name: str) -> list[str]:
    return [word for word in _words(name).split() if not _QUALIFIER.fullmatch(word)]


def period_unit(name: str) -> str | None:
    """Return what a column of this name counts, such as ``"month"``, if it holds periods."""
    words = [] if is_error(name) else _key_words(name)  # as #DATA! is
    if words and (words[-1] == "date" or all(word in _PERIODS for word in words)):
        return _PERIODS[words[-1]]
    return None


def names_sku(name: str) -> bool:
    words = _key_words(re.sub(r"(?i)stock\W?(?=_?(code|id|no)\b)", "item ", name))
    return bool(words) and all(_SKU.fullmatch(word) for word in words)


def names_identifier(name: str) -> bool:
    """Tell whether a column of this name labels its rows, as "Receipt" and "Order #" do."""
    return bool(_IDENTIFIER.fullmatch(_words(name.replace("#", " no "))))


def names_quantity(name: str) -> bool:
    return bool(_QUANTITY.search(_words(name)))


def names_place(name: str) -> bool:
    return bool(re.search(_PLACE, fold(name)))


def describes(name: str) -> bool:
    """Tell whether a column of this name gives a product in words."""
    return "descri" in fold(name) or (
        names_sku(name) and "name" in fold(name) and not names_place(name)
    )


def names_total(label: str) -> bool:
    """Tell whether a label has a word for a total in it, as "2023 total" has."""
    return bool(_TOTAL.search(fold(label)))


def is_total(label: str) -> bool:
    """Tell whether a label says total and no more, so that "Total Care 75ml" stays a SKU."""
    return bool(_TOTAL.fullmatch(re.sub(r" (all.*|general|result)$", "", fold(label))))


def matches(wanted: str, names: Sequence[str]) -> list[int]:
    """Return the positions of the names that match best: to the letter, or else loosely."""
    for form in (tidy, lambda name: tidy(name).casefold(), lambda n: fold(n).replace(" ", "")):
        target = form(wanted)
        if found := [i for i, name in enumerate(names) if target and form(name) == target]:
            return found
    return []


def find(argument: str, wanted: Name, names: Sequence[str]) -> int:
    """Return the position that a name or a position stands for."""
    if isinstance(wanted, str):
        found = matches(wanted, names)
    else:
        found = [wanted] if 0 <= wanted < len(names) else []
    if len(found) != 1:
        problem = "matches several names" if found else "is not there"
        raise ValueError(f"{argument}={show(wanted)} {problem}; {suggest(wanted, names)}")
    return found[0]


def some(names: Sequence[str], most: int = 8) -> str:
    """Return the first few names, for a message."""
    return ", ".join(map(show, names[:most])) + (", ..." if len(names) > most else "")
