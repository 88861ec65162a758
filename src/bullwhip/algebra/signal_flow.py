"""The signal-flow graph of linear equations, and its reduction to a few nodes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from ..arithmetic.symbols import SYMBOL, Expression, ancestry, is_zero
from ..recording.equations import Equations
from ..recording.linearisation import linear_terms
from .polynomial import DELAY, ONE, Polynomial

LARGE = 8  # nodes in one loop; the number of its minors can double with each


class SignalFlow:
    """Each node as a sum of polynomials times other nodes. Nodes are numbered in recorded order."""

    def __init__(self, equations: Equations) -> None:
        self.sources: dict[int, dict[int, Polynomial]] = defaultdict(dict)
        self.users: dict[int, set[int]] = defaultdict(set)
        self.inputs = [symbol.serial for symbol in equations.inputs.values()]
        self.states = {symbol.serial for symbol in equations.states}
        self.outputs = [-1 - i for i in range(len(equations.outputs))]
        nodes = ancestry(equations.results)
        # Linearity is judged first, as a nonlinear step may well add a threshold to a signal.
        terms = {n.serial: linear_terms(n) for n in nodes if n.is_signal and n.operation != SYMBOL}
        for node, own in terms.items():
            for source, gain in own:
                self._connect(node, source, Polynomial({0: gain}))
        for state, update in zip(equations.states, equations.updates, strict=True):
            self._connect(state.serial, update, DELAY)
        for sink, output in zip(self.outputs, equations.outputs.values(), strict=True):
            self._connect(sink, output, ONE)

    def _connect(self, node: int, source: Expression, gain: Polynomial) -> None:
        if source.is_signal:
            self._add(node, source.serial, gain, ONE)
        elif not is_zero(source):
            raise ValueError(
                "a step adds a constant to a signal, but a block sees deviations from equilibrium, "
                "as a transfer function does; leave the constant out, or set real_units = True."
            )

    def _add(self, node: int, source: int, a: Polynomial, b: Polynomial) -> None:
        own = self.sources[node]
        if source not in own:
            own[source] = Polynomial()
        if own[source].accumulate(a, b).terms:
            self.users[source].add(node)
        else:
            del self.sources[node][source]
            self.users[source].discard(node)

    def _remove(self, node: int) -> None:
        for source in self.sources.pop(node, ()):
            self.users[source].discard(node)
        for user in self.users.pop(node, ()):
            del self.sources[user][node]

    def _substitute(self, node: int) -> None:
        for user in sorted(self.users[node]):
            for source, gain in self.sources[node].items():
                self._add(user, source, self.sources[user][node], gain)
        self._remove(node)

    def prune(self) -> list[int]:
        """Drop what is linked to no input or to no output, and return the inner nodes left."""
        live = _reach(self.inputs, self.users) & _reach(self.outputs, self.sources)
        ends = {*self.inputs, *self.outputs}
        for node in {*self.sources, *self.users} - live - ends:
            self._remove(node)
        return sorted(live - ends)

    def reduce(self) -> list[list[int]]:
        """Substitute nodes away, and return the feedback loops that remain, upstream first.

        Inside a loop only nodes in series go. Removing a node that both gathers and fans out,
        such as a forecast error, would make large products that later cancel.
        """
        for node in reversed(self.prune()):  # from the end, a long sum costs linear time
            if len(self.users[node]) == 1 and node not in self.states:
                self._substitute(node)
        for group in self._components():
            while removable := [node for node in group if self._can_go(node, group)]:
                for node in removable:
                    if self._can_go(node, group):
                        self._substitute(node)
                group = [node for node in group if node in self.sources]
            if len(group) > LARGE:
                self._shorten_ladder(group)
        return self._components()

    def _can_go(self, node: int, group: Sequence[int]) -> bool:
        in_series = min(len(self.sources[node]), len(self.users[node])) <= 1
        return node not in self.users[node] and (len(group) == 1 or in_series)

    def _shorten_ladder(self, group: Sequence[int]) -> None:
        """Remove the rungs of a delay line that is both fed and read at many places."""
        members = set(group)
        for node in reversed(group):
            widths = (
                len(members.intersection(links[node])) for links in (self.sources, self.users)
            )
            if node not in self.users[node] and max(widths) <= 2:
                self._substitute(node)
                members.remove(node)

    def _components(self) -> list[list[int]]:
        """Return the strongly connected components, upstream first."""
        nodes, finished = self.prune(), []
        unseen = set(nodes)
        for root in nodes:  # Kosaraju's method: a search upstream, then one downstream
            path = [(root, iter(self.sources[root]))] if root in unseen else []
            unseen.discard(root)
            while path:
                if (source := next(filter(unseen.__contains__, path[-1][1]), None)) is None:
                    finished.append(path.pop()[0])
                else:
                    unseen.remove(source)
                    path.append((source, iter(self.sources[source])))
        groups, unseen = [], set(nodes)
        for root in filter(unseen.__contains__, reversed(finished)):
            groups.append(group := [root])
            unseen.remove(root)
            for node in group:
                group += (new := self.users[node] & unseen)
                unseen -= new
        return [sorted(group) for group in reversed(groups)]


def _reach(starts: Iterable[int], links: Mapping[int, Iterable[int]]) -> set[int]:
    found = latest = set(starts)
    while latest := {other for node in latest for other in links.get(node, ())} - found:
        found |= latest
    return found
