"""The control flow of an image: its loops, its longest path and its deepest stack."""

from __future__ import annotations

import collections
import graphlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from faultfit.firmware_sim.target.image import Image
from faultfit.firmware_sim.target.thumb import Instruction, UnboundedError, decode


@dataclass(frozen=True, eq=False)
class Loop:
    """Instructions that can repeat. Each round begins at a header."""

    function: int  # its address
    headers: frozenset[int]
    body: frozenset[int]  # with the headers, and with the loops inside it
    inner: tuple[Loop, ...]


class Flow:
    """Everything that can run when the named functions are called."""

    def __init__(self, image: Image, roots: Sequence[str]) -> None:
        self.image = image
        self.code: dict[int, dict[int, Instruction]] = {}
        self._callees: dict[int, set[int]] = {}
        functions = {symbol.address: symbol for symbol in image.functions}
        pending = [image.symbols[name].address for name in roots]
        while pending:
            at = pending.pop()
            if at not in self.code:
                self.code[at] = decode(image, functions[at])
                self._callees[at] = {step.callee for step in self.code[at].values() if step.callee}
                pending += self._callees[at]
        try:
            self._callees_first = list(graphlib.TopologicalSorter(self._callees).static_order())
        except graphlib.CycleError as error:
            raise UnboundedError(f"{functions[error.args[1][0]].name} is recursive") from error
        self._outermost = {
            at: _loops(at, code, frozenset(code), frozenset()) for at, code in self.code.items()
        }
        self.loops: list[Loop] = []  # each is followed at once by those inside it
        unlisted = [loop for loops in self._outermost.values() for loop in loops]
        while unlisted:
            self.loops.append(unlisted.pop())
            unlisted += self.loops[-1].inner

    def reach(self, function: str) -> set[int]:
        """Return the addresses of a function and of all that it can call."""
        found = {self.image.symbols[function].address}
        for at in reversed(self._callees_first):
            if at in found:
                found |= self._callees[at]
        return found

    def deepest_stack(self, function: str) -> int:
        """Return the bytes of stack that no call of a function can exceed."""
        depth: dict[int, int] = {}
        for at in self._callees_first:
            frame = sum(step.pushes_bytes for step in self.code[at].values())
            depth[at] = frame + max((depth[callee] for callee in self._callees[at]), default=0)
        return depth[self.image.symbols[function].address]

    def longest_path(self, function: str, rounds: Mapping[Loop, int]) -> int:
        """Return the instructions that no call can exceed while its loops keep to `rounds`.

        Every branch goes its dearest way in every round, whether or not any input could make it.
        """
        cost: dict[int, int] = {}
        for at in self._callees_first:
            paths = _Paths(self.code[at], cost, rounds)
            cost[at] = max(paths.ending_at(frozenset(self.code[at]), self._outermost[at]).values())
        return cost[self.image.symbols[function].address]


@dataclass(frozen=True)
class _Paths:
    """Longest paths within one function."""

    code: Mapping[int, Instruction]
    call_cost: Mapping[int, int]
    rounds: Mapping[Loop, int]

    def ending_at(
        self, region: frozenset[int], loops: Sequence[Loop], headers: frozenset[int] = frozenset()
    ) -> dict[int, int]:
        """Return the longest path to the end of each instruction, never going back to `headers`."""
        loop_of = {at: loop for loop in loops for at in loop.body}
        before: dict[int | Loop, set[int]] = {loop_of.get(at, at): set() for at in region}
        for at in region:
            for to in self.code[at].successors:
                node = loop_of.get(to, to)
                if to in region and to not in headers and node is not loop_of.get(at):
                    before[node].add(at)
        order = {node: {loop_of.get(at, at) for at in ats} for node, ats in before.items()}
        longest: dict[int, int] = {}
        for node in graphlib.TopologicalSorter(order).static_order():
            start = max((longest[at] for at in before[node]), default=0)
            if isinstance(node, Loop):
                once = self.ending_at(node.body, node.inner, node.headers)
                full = max(
                    once[at] for at in node.body if node.headers & set(self.code[at].successors)
                )
                start += (self.rounds[node] - 1) * full
                longest |= {at: start + length for at, length in once.items()}
            else:
                callee = self.code[node].callee
                longest[node] = start + 1 + (self.call_cost[callee] if callee else 0)
        return longest


def _loops(
    function: int, code: Mapping[int, Instruction], region: frozenset[int], cut: frozenset[int]
) -> tuple[Loop, ...]:
    """Return a region's outermost loops: its strongly connected parts, less the edges to `cut`."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    index = {at: k for k, at in enumerate(sorted(region))}
    edges = [(at, to) for at in index for to in code[at].successors if to in index]
    edges = [(at, to) for at, to in edges if to not in cut]
    ends = [index[at] for at, _ in edges], [index[to] for _, to in edges]
    graph = coo_array(([1] * len(edges), ends), shape=(len(index), len(index)))
    parts = collections.defaultdict(set)
    for at, label in zip(index, connected_components(graph, connection="strong")[1], strict=True):
        parts[label].add(at)
    found = []
    for body in map(frozenset, parts.values()):
        if len(body) > 1 or (min(body), min(body)) in edges:
            entered = {to for at, to in edges if at not in body} | {function}
            headers = body & entered
            found.append(Loop(function, headers, body, _loops(function, code, body, headers)))
    return tuple(found)
