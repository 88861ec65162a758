"""Links between nodes: their quantities, shares, lead times and order delays."""

from __future__ import annotations

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Self

from ..blocks.block import MAX_DELAY, Ends, Name
from ..model.node import Terms
from ..parameters.frozen import Fixed, PartlyFixed
from ..parameters.paths import replaced
from ..support import checks
from ..support.caching import cached_property

SHARE_TOLERANCE = 1e-9


@dataclass(frozen=True, repr=False)
class Link:
    """A link from a supplier to a customer, for a `Network`.

    Its numbers are keys of `sweep` and `tune`, as in ``"far.buyer.share"``. When a share moves,
    the customer's other shares are rescaled.

    Parameters
    ----------
    supplier, customer : str or int
    quantity : float
        The units asked of the supplier for each unit that it is to cover.
    share : float, optional
        It makes the supplier one of several sources of one good, whose shares sum to 1. Without
        it the link is for a part, and all parts arrive when the slowest does.
    lead_time : int, optional
        The true lead time of this link; by default the customer's. The customer's policy is
        still designed for its own ``lead_time``.
    order_delay : int
        The part of the lead time that passes before the supplier learns of an order.

    Examples
    --------
    >>> stage = bw.Echelon(bw.Constant(), bw.OrderUpTo(), lead_time=4)
    >>> near = bw.Link("near", "buyer", share=0.3, lead_time=1)
    >>> far = bw.Link("far", "buyer", share=0.7, lead_time=8)
    >>> net = bw.Network(dict.fromkeys(["buyer", "near", "far"], stage), [near, far])
    >>> round(bw.variances(net).nsamp["buyer"], 4)
    5.43
    """

    supplier: Name
    customer: Name
    quantity: float = 1.0
    _: KW_ONLY
    share: float | None = None
    lead_time: int | None = None
    order_delay: int = 0

    def __post_init__(self) -> None:
        ends = f"from {self.supplier!r} to {self.customer!r}"
        own = vars(self)
        own["quantity"] = checks.positive(f"quantity {ends}", self.quantity, or_zero=True)
        own["order_delay"] = checks.whole(f"order_delay {ends}", self.order_delay, 0, MAX_DELAY)
        if self.lead_time is not None:
            own["lead_time"] = checks.whole(f"lead_time {ends}", self.lead_time, 0, MAX_DELAY)
        if self.share is not None:
            own["share"] = share = checks.real(f"share {ends}", self.share)
            if not 0 <= share <= 1:
                raise ValueError(f"share {ends} is {share}; pass a fraction from 0 to 1.")

    def __repr__(self) -> str:
        shown = [repr(self.supplier), repr(self.customer)]
        for field in dataclasses.fields(self)[2:]:
            if (value := getattr(self, field.name)) != field.default:
                shown.append(f"{field.name}={value!r}")
        return f"Link({', '.join(shown)})"


PlainLink = tuple[Name, Name, float]  # a plain link: a supplier, its customer, and the quantity


class Links(PartlyFixed[PlainLink | Link]):
    """A network's links, if any is a `Link`."""

    @cached_property
    def structure(self) -> Hashable:
        return Fixed((x.supplier, x.customer) if isinstance(x, Link) else x for x in self)

    @cached_property
    def parts(self) -> dict[str, Terms]:
        return {key_of(x): terms_of(x) for x in self if isinstance(x, Link)}

    def with_parts(self, parts: Mapping[str, object], is_set: Callable[[str], bool]) -> Self:
        changes = {key: dict(vars(terms)) for key, terms in parts.items()}
        for keys in self.sources().values():
            if moved := [key for key in keys if is_set(f"{key}.share")]:
                shares = {key: changes[key]["share"] for key in keys}
                for key, share in rescaled(shares, moved).items():
                    changes[key]["share"] = share
        return type(self)(
            replaced(x, changes[key_of(x)], check=False) if isinstance(x, Link) else x for x in self
        )

    def sources(self) -> dict[Name, list[str]]:
        """Return the keys of each customer's links that have a share."""
        found = defaultdict(list)
        for link in self:
            if isinstance(link, Link) and link.share is not None:
                found[link.customer].append(key_of(link))
        return found


def key_of(link: Link) -> str:
    return f"{link.supplier}.{link.customer}"


def terms_of(link: Link) -> Terms:
    return Terms(link.quantity, link.share, link.lead_time, link.order_delay)


def edge_of(link: PlainLink | Link) -> PlainLink:
    """Return a link's ends, and the units asked for each unit ordered."""
    if not isinstance(link, Link):
        return link
    return link.supplier, link.customer, terms_of(link).weight


def rescaled(shares: Mapping[str, Ends], moved: Collection[str]) -> dict[str, Ends]:
    """Return the shares that did not move, in their proportions, with what the others leave."""
    others = {key: share for key, share in shares.items() if key not in moved}
    if not others:
        return {}
    left, total = 1 - sum(shares[key] for key in moved), sum(others.values())
    left = left * (abs(left) > SHARE_TOLERANCE)
    return {key: left * (x / total if total else 1 / len(others)) for key, x in others.items()}
