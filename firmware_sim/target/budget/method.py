"""What one method costs, and the budgets that it must keep to."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from numpy.random import Generator

from faultfit.firmware_sim.target.budget import bound
from faultfit.firmware_sim.target.budget.search import (
    COLUMNS,
    WINDOW,
    Run,
    excerpt,
    search,
    step_through,
)
from faultfit.firmware_sim.target.budget.workload import Stimulus
from faultfit.firmware_sim.target.flow import Flow
from faultfit.firmware_sim.target.relay import (
    PREFIX,
    TargetRelay,
    functions,
    relay_image,
    shared_ram_bytes,
)
from faultfit.firmware_sim.target.toolchain import Compiler
from faultfit.model.outcome import Method

# A 2 ms window is 960,000 cycles at 480 MHz. `paper` may take half of the 1 ms that its authors
# allow it, at one instruction a cycle; the default method half of that again.
LIMITS: dict[Method, dict[str, int]] = {
    "integral": {
        "quiet_window": 25_000,
        "worst_window": 120_000,
        "worst_step": 60_000,
        "flash_bytes": 32 * 1024,
        "ram_bytes": 8 * 1024,
        "stack_bytes": 2 * 1024,
    },
    "paper": {"worst_window": 240_000},
}
_LOCATE_EVERY = 23  # blocks: locating is dear, and a prime falls in step with nothing


@dataclass(frozen=True)
class Costs:
    """A method's figures, by the names in docs/budget.md."""

    figures: dict[str, int]
    inputs: dict[str, str]  # for some of the figures, the input that gave it
    profiles: dict[str, dict[str, int]]  # for the same, instructions by function


def over_budget(method: Method, costs: Costs) -> list[str]:
    """Return the names of the figures that are past their budgets."""
    return [name for name, limit in LIMITS[method].items() if costs.figures[name] > limit]


def measure(
    method: Method,
    workload: Sequence[Stimulus],
    rate_hz: float,
    rng: Generator,
    tries: int,
    compiler: Compiler = "zig",
    advance: Callable[[], None] = lambda: None,
) -> Costs:
    """Run the workload and then a search, calling `advance` after each stimulus and each try."""
    image = relay_image(method, compiler, link=False)
    relay = TargetRelay(image, method, workload[0].line, rate_hz)
    flow = Flow(image, functions(method))
    step = f"{PREFIX[method]}_step"
    step_flow = Flow(image, [step])
    locator = TargetRelay(image, method, workload[0].line, rate_hz)
    relay.board.counter.watch(step_flow)
    locates, turns = [0], itertools.count()

    def locate() -> None:  # on a board of its own, to keep it out of the step's loop counts
        if next(turns) % _LOCATE_EVERY == 0 and relay.decision()["trip"]:
            locator.board.write("relay", relay.board.read("relay"))
            locates.append(locator.measure_locate().instructions)

    runs = []
    for stimulus in workload:
        relay.restart(stimulus.line, rate_hz)
        state = relay.board.read("relay")
        costs = step_through(relay, stimulus.samples, locate)
        if len(costs) >= WINDOW:
            runs.append(Run(stimulus.kind, stimulus.name, state, stimulus.samples, costs))
        advance()
    aims = [(steps, column) for steps in (1, WINDOW) for column in range(len(COLUMNS))]
    most = {aim: max(_most(run, *aim) for run in runs) for aim in aims}
    for child in search(relay, tuple(runs), rng, tries):
        if records := {aim: got for aim in aims if (got := _most(child, *aim)) > most[aim]}:
            most |= records
            runs.append(child)
        advance()

    def dearest(steps: int, kind: str | None = None) -> tuple[Run, int]:
        among = (run for run in runs if kind in (None, run.kind))
        return max(among, key=lambda run: run.dearest(steps)), steps

    found = {
        "quiet_window": dearest(WINDOW, "quiet"),
        "faulted_window": dearest(WINDOW, "faulted"),
        "worst_window": dearest(WINDOW),
        "worst_step": dearest(1),
    }
    figures = {name: run.dearest(steps) for name, (run, steps) in found.items()}
    figures["bound_step"] = bound.instructions(step_flow, step, relay.board.counter)
    for span, steps in (("window", WINDOW), ("step", 1)):
        for name in ("divides", "square_roots"):
            figures[f"{span}_{name}"] = most[steps, COLUMNS.index(name)]
    figures |= {
        "worst_locate": max(locates),
        "flash_bytes": len(image.flash),
        "ram_bytes": image.symbols["relay"].size + shared_ram_bytes(image),
        "stack_bytes": max(
            most[1, COLUMNS.index("stack_bytes")], *map(flow.deepest_stack, functions(method))
        ),
    }
    return Costs(
        figures,
        inputs={name: run.name for name, (run, _) in found.items()},
        profiles={name: _profile(relay, run, steps) for name, (run, steps) in found.items()},
    )


def _most(run: Run, steps: int, column: int) -> int:
    return int(run.totals(steps)[:, column].max())


def _profile(relay: TargetRelay, run: Run, steps: int) -> dict[str, int]:
    first = run.dearest_start(steps)
    part = excerpt(relay, run, first, first + steps)
    relay.board.profile()
    step_through(relay, part.samples)
    return relay.board.profile()
