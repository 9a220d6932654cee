"""A bound on a call's instructions, from its machine code and its loops' caps."""

from __future__ import annotations

from faultfit.firmware_sim.target.counter import Counter
from faultfit.firmware_sim.target.flow import Flow, Loop
from faultfit.generated_c._core import lib

_SOLVER = "faultfit_qp_solve"


def instructions(flow: Flow, function: str, counter: Counter) -> int:
    """Return the longest path through a function with every loop at its cap.

    How often the solver goes round depends on the numbers, and no input is known that takes it to
    its cap. So each of its loops is given FAULTFIT_QP_CAP rounds, unless it plainly runs over the
    variables. Other loops run over samples, blocks, phases or bytes. They are given the most rounds
    that `counter` saw them make, or, if they never ran, one for each sample in a block.
    """
    helpers = {f.address for f in flow.image.functions if f.name.startswith(("mem", "__"))}
    solver = flow.reach(_SOLVER) - helpers
    seen = counter.rounds()
    caps: dict[Loop, int] = {}
    entries: dict[Loop, int] = {}
    for loop in flow.loops:
        times = entries.get(loop, 1)
        if loop.function not in solver:
            caps[loop] = seen[loop] or times * lib.FAULTFIT_BLOCK
        elif _runs_over_variables(flow, loop, counter):
            caps[loop] = times * lib.FAULTFIT_QP_SIZE
        else:
            caps[loop] = max(seen[loop], times * lib.FAULTFIT_QP_CAP)
        entries |= dict.fromkeys(loop.inner, caps[loop])
    return flow.longest_path(function, caps)


def _runs_over_variables(flow: Flow, loop: Loop, counter: Counter) -> bool:
    """Say whether a loop has made exactly one round a variable for each time that it was begun."""
    code = flow.code[loop.function]
    ways_in = [at for at in code if at not in loop.body and loop.headers & set(code[at].successors)]
    begun, rounds = (
        sum(int(counter.hits[at // 2]) for at in ats) for ats in (ways_in, loop.headers)
    )
    return bool(0 < rounds == lib.FAULTFIT_QP_SIZE * begun)
