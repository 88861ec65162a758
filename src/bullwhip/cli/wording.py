"""The library's messages in the command line's terms: ``fill='zero'`` becomes ``--fill zero``."""

import ast
import re
import shlex
from dataclasses import fields

from .flags import Ordering, Reading

SHARED = {"column", "lead_time", *(field.name for field in fields(Reading))}
# The arguments that are flags of one command, and those that go by another name there.
ORDERING = {field.name for field in fields(Ordering)}
OWN = {
    "analyze": ORDERING,
    "tune": {"objective", "region", "holdout", "max_bullwhip", *ORDERING},
    "measure": {"demand", "orders", "promotions", "inventory", "max_q", "method", "period"},
    "safety-stock": {"service_level", "cover", "period"},
    "network": {"period_days"},
    "sweep": {"metrics"},
}
RENAMED = {"measure": {"flags": "--promotions", "column": "column"}}
PHRASES = {
    r"\bdayfirst=True": "--dayfirst",
    r"\bdayfirst=False": "--monthfirst",
    r"\bnewest_first=True": "--newest-first",
    r"\bnewest_first=False": "--oldest-first",
    r"\breal_time=True": "--real-time",
    r"\bdifference=True": "--difference",
    r"\bperiod=None\b": "--period is not given",
    r"\bcover=None\b": "A default for --cover",
    r"\bwith holdout=0 (.*), and hold out none or at least 2": r"\1",
    r" \(shape \(\d+,\)\)|, with time on an array's last axis|(?<=\d) 00:00:00": "",
    r"^history=": "Demand of ",
    r"^history\b": "The history",
    r"\bat_most=\{'(?:cycle_)?bullwhip': (.*?)\}": r"--max-bullwhip \1",
    r"\bgrid\['(.*?)'\]": r"--grid \1",
    r"^metrics has '(\w+)' but omega=None.*": (
        r"--metrics \1 needs frequencies, so only bw.sweep gives it; ask for peak_ratio."
    ),
    r"^grid (?=keys? )": "--grid ",
    r"\bdemand\[(['\"]).*?\1\]": "demand",
    r"\bpath=": "",
    r"\bbw\.DampedTrend": "--forecaster damped-trend",
    r"fill the gaps, for example with pandas' interpolate\(\), or pass a stretch without any": (
        "choose --fill zero, interpolate, previous or drop"
    ),
    r"or fill its gaps\.$": "or fill its gaps, as with --fill interpolate.",
    r", or (lazy=True|None for no cap|paths=64|give safety_stock a mean and std of your own)": "",
}

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
# Quoted text is matched too, so that a file's own words are passed over whole.
_ARGUMENT = re.compile(rf"(?<![\w-])(?:(\w+)=({_QUOTED})?|{_QUOTED})")
_LIST = re.compile(rf"\bsku_column=\[(?:(?:{_QUOTED})(?:, )?)+\]")


def reword(message: str, command: str) -> str:
    """Name the flags of ``command`` in place of the arguments that they set."""
    flags = {name: "--" + name.replace("_", "-") for name in SHARED | OWN.get(command, set())}
    if command == "network":  # there, a lead time may be a cell's
        del flags["lead_time"], flags["column"]
    flags |= RENAMED.get(command, {})

    def as_flag(found: re.Match[str]) -> str:
        name, quoted = found.groups()
        if name not in flags:
            return found[0]
        return f"{flags[name]} {_for_a_shell(quoted) if quoted else ''}"

    message = _LIST.sub(_one_by_one, message)
    for pattern, replacement in PHRASES.items():
        message = re.sub(pattern, replacement, message)
    return _ARGUMENT.sub(as_flag, message)


def _one_by_one(found: re.Match[str]) -> str:
    return " ".join(f"sku_column={name}" for name in re.findall(_QUOTED, found[0]))


def _for_a_shell(quoted: str) -> str:
    try:
        text = ast.literal_eval(quoted)
    except (SyntaxError, ValueError):  # shortened for the message, in the middle of an escape
        return quoted
    return shlex.quote(text) if re.search(r"\w", text) else quoted


def one_line(message: str) -> str:
    """Return a message with no line break, nor any other character that steers a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in " ".join(message.splitlines()))
