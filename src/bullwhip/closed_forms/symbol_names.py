"""The SymPy symbol for each of a caller's keys."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

import sympy

from .field import Formula

NAMES = {
    "ti": "T_i",
    "tw": "T_w",
    "lead_time": "T_p",
    "decay": "delta",
    "yield_rate": "y",
    "yield_std": "sigma_y",
    "returns": "r",
    "mean": "mu",
    "ar": "rho",
    "ma": "theta",
    "weights": "w",
}


def named(paths: Mapping[str, Sequence[str]], known: Sequence[str]) -> dict[str, Formula]:
    """Return a symbol by key, given each key's paths among all the ``known`` ones."""
    plain = {key: _name(own[0], known) for key, own in paths.items()}
    counts, found = Counter(plain.values()), dict[str, Formula]()
    for key, name in plain.items():
        first, *rest = paths[key][0].split(".")
        if counts[name] > 1 and first in ("echelons", "nodes", "demand") and len(rest) > 1:
            name += "_" + rest[0] * (rest[0] not in NAMES)
        name = name.rstrip("_")
        while name in (symbol.name for symbol in found.values()) or name in ("z", "omega"):
            name += "prime"
        is_whole = paths[key][0].endswith("lead_time")
        kind = {"integer": True, "nonnegative": True} if is_whole else {"real": True}
        found[key] = sympy.Symbol(name, **kind)
    return found


def _name(path: str, known: Sequence[str]) -> str:
    if path.endswith("plant.lead_time"):
        return "T_t"
    parts, indices = path.split("."), list[str]()
    while parts[-1].isdigit():
        indices.insert(0, str(int(parts.pop()) + 1))
    is_alone = sum(other.startswith(".".join(parts) + ".") for other in known) == 1
    return "_".join([NAMES.get(parts[-1], parts[-1]), *indices * (not is_alone)])
