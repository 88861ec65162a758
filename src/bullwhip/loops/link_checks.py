"""What links must satisfy, in a loop and at the points of a sweep."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from ..blocks.block import Ends, Name
from ..model.node import ROUGHLY_ONE, Node, Route, Terms, shortest_lead_time
from ..recording.arguments import Array
from ..support import checks
from .echelon import Echelon
from .links import SHARE_TOLERANCE, rescaled


def require_consistent(name: Name, echelon: Echelon, links: Sequence[Terms]) -> None:
    """Raise unless all the links to a node fit each other and its plant."""
    shares = [link.share for link in links if link.share is not None]
    if shares and abs(sum(shares) - 1) > SHARE_TOLERANCE:
        raise ValueError(
            f"the links to {name!r} have shares {checks.show(shares)}, which sum to "
            f"{sum(shares):.12g}, not 1; give each source its fraction of every order."
        )
    own = [link.lead_time for link in links if link.lead_time is not None]
    if own:
        echelon.plant._require_links(name, own, echelon.plant_follows_lead_time)
    times = [
        shortest_lead_time(echelon.graph[0]) if x.lead_time is None else x.lead_time for x in links
    ]
    quantities = [link.quantity for link in links]
    if not shares and len({*times}) > 1 and abs(sum(quantities) - 1) <= ROUGHLY_ONE:
        raise ValueError(
            f"the links to {name!r} have quantities {checks.show(quantities)} and unequal lead "
            "times. Pass those as share= if they are sources of one good, or give all the longest "
            "lead_time if they are parts."
        )
    for link, lead_time in zip(links, times, strict=True):
        require_within(name, link.order_delay, lead_time)


def require_within(customer: Name, order_delay: Ends, lead_time: Ends) -> None:
    delays, times = map(np.ravel, np.broadcast_arrays(order_delay, lead_time))
    for i in (delays > times).nonzero()[0][:1]:
        raise ValueError(
            f"order_delay={delays[i]:g} on a link to {customer!r} is longer than its lead time of "
            f"{times[i]:g}, of which it is a part; lengthen the lead time, or shorten the delay."
        )


def completed(
    nodes: Sequence[Node], routes: Sequence[Route], points: Mapping[str, Array]
) -> Mapping[str, Array]:
    """Check some values of a loop's parameters, and add the shares that those rescale.

    Where moving shares add up to over 1, the others are NaN.
    """
    sources: dict[int, dict[str, Ends]] = defaultdict(dict)
    for _, customer, terms, path, delay_path in routes:
        node = nodes[customer]
        paths = [f"{path}.lead_time"]
        if terms.lead_time is None:
            paths = [
                *(f"{node.path}plant.{x}" for x in node.plant._delays),
                node.path + "lead_time",
            ]
        if (terms.order_delay or delay_path in points) and any(
            x in points for x in (delay_path, *paths)
        ):
            own = node.own_lead_time if node.routes else shortest_lead_time(node)
            own = own if terms.lead_time is None else terms.lead_time
            if own != node.lead_time:  # a plant of its own does not follow the echelon's
                paths = [x for x in paths if x != node.path + "lead_time"]
            lead_time = next((points[x] for x in paths if x in points), own)
            require_within(node.name, points.get(delay_path, terms.order_delay), lead_time)
        if terms.share is not None:
            sources[customer][f"{path}.share"] = terms.share
    added: dict[str, Array] = {}
    for shares in sources.values():
        if moved := {path: points[path] for path in shares if path in points}:
            others = rescaled(shares | moved, moved)
            if not others and np.any(abs(np.sum([*moved.values()], 0) - 1) > SHARE_TOLERANCE):
                raise ValueError(
                    f"the keys move all of {[*moved]}, which must sum to 1; leave one out, and it "
                    "takes what the others leave."
                )
            added |= {path: np.where(x < 0, np.nan, x) for path, x in others.items()}
    return {**points, **added} if added else points
