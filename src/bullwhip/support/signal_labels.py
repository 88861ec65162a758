"""Names of signals, in the form that python-control takes."""

from __future__ import annotations

from collections.abc import Sequence


def signal_labels(names: Sequence[str]) -> list[str]:
    """Return a distinct label for each name, with no dot.

    python-control reads a dot as the end of a system's name, so each becomes "_", or as many as
    keep the label apart from the others. A name that is repeated gains "_" at its end.
    """
    reserved, used = set(names), set[str]()
    labels = []
    for name in names:
        label, underscores = name, ""
        while "." in label or label in used or (label != name and label in reserved):
            underscores += "_"
            label = name.replace(".", underscores) if "." in name else name + underscores
        used.add(label)
        labels.append(label)
    return labels
