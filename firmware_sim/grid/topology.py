"""The loops of a circuit, from a spanning tree. Nothing here depends on component values."""

from __future__ import annotations

import enum
import functools
from dataclasses import dataclass

import numpy as np

from faultfit.model.line import Matrix

EARTH = -1


class Kind(enum.IntEnum):
    """What a branch is, in the order that the tree takes them."""

    SHORT = 0
    RESISTIVE = 1
    INDUCTIVE = 2
    OPEN = 3


@dataclass(frozen=True)
class Graph:
    """Directed branches between nodes. The first `charged` nodes have capacitance to earth."""

    ends: tuple[tuple[int, int], ...]
    nodes: int
    charged: int


@dataclass(frozen=True, eq=False)
class Loops:
    """Independent loops, as (branches, loops) matrices. They may close through capacitance.

    A loop of one kind holds no branch of a later kind, so only `inductive` currents are states.
    """

    short: Matrix
    resistive: Matrix
    inductive: Matrix
    leaving: Matrix  # (charged, branches): the current that leaves each charged node
    # Node voltages = from_drops @ branch drops + from_charged @ voltages of the charged nodes.
    from_drops: Matrix
    from_charged: Matrix
    free: Matrix  # (charged, k): a basis of the charged nodes' voltages that the shorts allow
    short_current: Matrix  # (branches, charged): how the shorts supply current to charged nodes


def _spanning_tree(graph: Graph, kinds: tuple[Kind, ...]) -> list[int]:
    """Return the tree's branches, by Kruskal's method. Charged nodes count as earth."""
    group = {node: node if node >= graph.charged else EARTH for node in range(EARTH, graph.nodes)}
    tree = []
    for branch in sorted(range(len(kinds)), key=kinds.__getitem__):
        first, second = (group[node] for node in graph.ends[branch])
        if kinds[branch] != Kind.OPEN and first != second:
            tree.append(branch)
            group = {node: first if old == second else old for node, old in group.items()}
    return tree


def _paths(graph: Graph, tree: list[int]) -> tuple[Matrix, Matrix]:
    """Return `from_drops` and `from_charged`. An island's first node is put at earth potential."""
    count = len(graph.ends)
    paths = np.zeros((graph.nodes + 1, count + graph.charged))  # the last row is earth
    paths[: graph.charged, count:] = np.eye(graph.charged)
    known = set(range(EARTH, graph.charged))
    left = list(tree)
    while left:
        branch = next((b for b in left if known.intersection(graph.ends[b])), left[0])
        left.remove(branch)
        start, stop = graph.ends[branch]
        old, new, sign = (stop, start, 1.0) if stop in known else (start, stop, -1.0)
        paths[new] = paths[old]
        paths[new, branch] = sign
        known.update((start, stop))
    return paths[:, :count], paths[:, count:]


@functools.lru_cache(maxsize=512)
def find_loops(graph: Graph, kinds: tuple[Kind, ...]) -> Loops:
    """Return the fundamental loops: one for each closed branch outside the tree."""
    tree = _spanning_tree(graph, kinds)
    from_drops, from_charged = _paths(graph, tree)
    starts, stops = np.array(graph.ends).T
    every = (np.eye(len(kinds)) - from_drops[starts] + from_drops[stops]).T
    short, resistive, inductive = (
        every[:, [b for b, kind in enumerate(kinds) if kind == wanted and b not in tree]]
        for wanted in (Kind.SHORT, Kind.RESISTIVE, Kind.INDUCTIVE)
    )
    charged = np.arange(graph.charged)[:, None]
    leaving = (charged == starts).astype(float) - (charged == stops)

    shorted = leaving @ short
    free, short_current = np.eye(graph.charged), np.zeros(leaving.T.shape)
    if shorted.any():
        free = np.linalg.svd(shorted)[0][:, np.linalg.matrix_rank(shorted) :]
        short_current = -short @ np.linalg.pinv(shorted, rcond=1e-9)
    return Loops(
        short, resistive, inductive, leaving, from_drops, from_charged, free, short_current
    )
