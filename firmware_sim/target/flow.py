"""The control flow of an image: its loops, its longest path and its deepest stack."""

from __future__ import annotations

import collections
import graphlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from faultfit.firmware_sim.target.image import Image
from faultfit.firmware_sim.target.thumb import Instruction, UnboundedError, decode

Code = Mapping[int, Instruction]  # one function, by address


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
        self.loops: list[Loop] = []  # each comes before those inside it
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
        """Return the instructions that no call of a function can exceed.

        `rounds` caps each loop's rounds in one call of the function that it is in. Every branch
        goes its dearest way in every round, whether or not any input could make it.
        """
        cost: dict[int, int] = {}
        for at in self._callees_first:
            code, loops = self.code[at], self._outermost[at]
            own = {k: 1 + (cost[step.callee] if step.callee else 0) for k, step in code.items()}
            whole = {loop: _all_rounds(code, own, loop, rounds) for loop in loops}
            cost[at] = _longest(code, frozenset(code), frozenset(), own, whole)
        return cost[self.image.symbols[function].address]


def _all_rounds(code: Code, own: Mapping[int, int], loop: Loop, rounds: Mapping[Loop, int]) -> int:
    once = _longest(code, loop.body, loop.headers, own, dict.fromkeys(loop.inner, 0))
    return rounds[loop] * once + sum(_all_rounds(code, own, inner, rounds) for inner in loop.inner)


def _longest(
    code: Code,
    region: frozenset[int],
    cut: frozenset[int],
    own: Mapping[int, int],
    loops: Mapping[Loop, int],
) -> int:
    """Return the dearest path in a region, less the edges to `cut`. Each loop is one stop on it."""
    node: dict[int, int | Loop] = {at: at for at in region}
    node |= {at: loop for loop in loops for at in loop.body}
    before: dict[int | Loop, set[int | Loop]] = {stop: set() for stop in node.values()}
    for at, to in _edges(code, region, cut):
        if node[at] != node[to]:
            before[node[to]].add(node[at])
    longest: dict[int | Loop, int] = {}
    for stop in graphlib.TopologicalSorter(before).static_order():
        cost = loops[stop] if isinstance(stop, Loop) else own[stop]
        longest[stop] = cost + max((longest[earlier] for earlier in before[stop]), default=0)
    return max(longest.values())


def _edges(code: Code, region: frozenset[int], cut: frozenset[int]) -> list[tuple[int, int]]:
    return [
        (at, to) for at in region for to in code[at].successors if to in region and to not in cut
    ]


def _loops(
    function: int, code: Code, region: frozenset[int], cut: frozenset[int]
) -> tuple[Loop, ...]:
    """Return a region's outermost loops: its strongly connected parts, less the edges to `cut`."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    index = {at: k for k, at in enumerate(sorted(region))}
    edges = _edges(code, region, cut)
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
