"""A bound on a call's instructions, from its machine code and its loops' caps."""

from __future__ import annotations

from collections.abc import Mapping

from faultfit.firmware_sim.target.flow import Flow, Loop
from faultfit.generated_c._core import lib

SOLVER = "faultfit_qp_solve"


def instructions(flow: Flow, function: str, seen: Mapping[Loop, int]) -> int:
    """Return the longest path through a function with every loop at its cap.

    How often the solver goes round depends on the numbers, and no input is known that takes it to
    its cap, so each of its loops is given FAULTFIT_QP_CAP rounds. The others run over samples,
    blocks, phases or bytes. They are given the most rounds that they were `seen` to make, or, if
    they never ran, one for each sample in a block.
    """
    solver = set[int]()
    if flow.image.symbols[SOLVER].address in flow.code:
        memory = {f.address for f in flow.image.functions if f.name.startswith(("mem", "__"))}
        solver = flow.reach(SOLVER) - memory
    caps: dict[Loop, int] = {}
    entries: dict[Loop, int] = {}
    for loop in flow.loops:
        if loop.function in solver:
            caps[loop] = max(seen[loop], entries.get(loop, 1) * lib.FAULTFIT_QP_CAP)
        else:
            caps[loop] = seen[loop] or entries.get(loop, 1) * lib.FAULTFIT_BLOCK
        entries |= dict.fromkeys(loop.inner, caps[loop])
    return flow.longest_path(function, caps)
