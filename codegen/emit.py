"""The C library as text."""

from __future__ import annotations

from typing import Literal, get_args

from faultfit.codegen.render import TEMPLATES, render
from faultfit.model.errors import InputError

Backend = Literal["active_set", "qocogen"]
BACKENDS: tuple[Backend, ...] = get_args(Backend)

# The paper's mixture cases need M >= 2, and a hypothesis's number must fit a byte.
MIN_M, MAX_M = 2, 100
# `paper` removes three samples from a window, and every block must keep some.
MIN_BLOCK, MAX_BLOCK = 5, 200


def _check_window(n: int, m: int) -> None:
    if not MIN_M <= m <= MAX_M:
        raise InputError(f"M, the blocks in a window, must be from {MIN_M} to {MAX_M}, not {m}")
    if n % m or not MIN_BLOCK <= n // m <= MAX_BLOCK:
        raise InputError(
            f"N, the samples in a window, must be a multiple of M = {m} "
            f"from {MIN_BLOCK * m} to {MAX_BLOCK * m}, not {n}"
        )


def sources(n: int = 200, m: int = 10, backend: Backend = "active_set") -> dict[str, str]:
    """Return the library's files by path: include/faultfit.h, and src/*.c and src/*.h.

    A window has `n` samples at 100 kHz, in `m` blocks. The same arguments give the same bytes.
    """
    _check_window(n, m)
    if backend not in BACKENDS:
        raise InputError(f"the back end must be one of {', '.join(BACKENDS)}, not {backend!r}")
    from faultfit.codegen import solver  # imports cvxpy, which takes a second

    templates = ["include/faultfit.h.j2"]
    templates += [f"src/{path.name}" for path in TEMPLATES.glob("src/*.j2")]
    files = {
        name.removesuffix(".j2"): render(name, n=n, m=m, backend=backend) for name in templates
    }
    files |= {f"src/{name}": text for name, text in getattr(solver, backend)().items()}
    return dict(sorted(files.items()))
