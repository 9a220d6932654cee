"""Seeded random least-squares problems in a box, from well conditioned to singular."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
KINDS = (
    "well conditioned",
    "ill conditioned",
    "singular",
    "zero columns",
    "degenerate",
    "poor fit",
)


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise |a x - b|^2 over 0 <= x <= upper."""

    kind: str
    a: Array
    b: Array
    upper: Array

    @property
    def qp(self) -> tuple[Array, Array, Array]:
        """The same as h, f and upper."""
        return self.a.T @ self.a, -self.a.T @ self.b, self.upper


def _columns(kind: str, rng: np.random.Generator) -> Array:
    a = rng.normal(size=(12, 5))
    if kind in ("ill conditioned", "poor fit"):  # h's condition number is up to 1e16, or 1e10
        left, _, right = np.linalg.svd(a, full_matrices=False)
        a = left * np.logspace(0, -rng.uniform(1, 5 if kind == "poor fit" else 8), 5) @ right
    elif kind == "singular":
        rank = rng.integers(1, 5)
        a = a[:, :rank] @ rng.normal(size=(rank, 5))
    elif kind == "zero columns":  # with one repeated, as Ra and Rg are in a fault to earth
        a[:, 3] = a[:, rng.integers(3)]
        a[:, rng.random(5) < 0.4] = 0
    return a


def problems(count: int, seed: int) -> Iterator[Problem]:
    """Yield problems of each kind in turn. Column scales span twelve decades."""
    rng = np.random.default_rng(seed)
    for number in range(count):
        kind = KINDS[number % len(KINDS)]
        a = _columns(kind, rng)
        upper = np.where(rng.random(5) < 0.5, np.inf, rng.uniform(0.1, 2, 5))
        upper[rng.random(5) < 0.05] = 0
        x = rng.normal(0.5, 1, 5)
        if kind == "degenerate":  # an exact fit on the bounds: their multipliers are zero
            b = a @ np.clip(x, 0, upper)
        elif (
            kind == "poor fit"
        ):  # columns must cancel to follow b, which makes the longest searches
            b = rng.normal(size=len(a))
            upper *= 10 ** rng.uniform(0, 3, 5)
        else:
            # b has a part that x of a few units explains, and a part that no x does. A part along
            # the weakest direction would be lost in the rounding of h, whatever solved it.
            noise = rng.normal(size=len(a)) * 10 ** rng.uniform(-8, 0)
            basis = np.linalg.svd(a)[0][:, 5:]
            b = a @ (x + noise[:5]) + basis @ (basis.T @ noise)
        scale = 10 ** rng.uniform(-6, 6, 5)
        size = 10 ** rng.uniform(-6, 6)
        yield Problem(kind, a * scale * size, b * size, upper / scale)
