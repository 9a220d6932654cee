"""`faultfit budget`: what the library costs on the emulated Cortex-M7."""

from __future__ import annotations

import argparse
import dataclasses
import json
import sys

import numpy as np

from faultfit.files import Progress
from faultfit.firmware_sim.target import toolchain
from faultfit.firmware_sim.target.budget import framing, method, workload
from faultfit.firmware_sim.target.budget.method import LIMITS, Costs
from faultfit.firmware_sim.target.relay import relay_image
from faultfit.model.errors import InputError
from faultfit.model.outcome import Method
from faultfit.model.signals import MAX_RATE_HZ, MIN_RATE_HZ

_MOST_TRIES = 10_000_000
_ROWS = {
    "quiet_window": "Quiet window, instructions",
    "faulted_window": "Faulted window, instructions",
    "worst_window": "Worst window found, instructions",
    "window_divides": "  most divides",
    "window_square_roots": "  most square roots",
    "worst_step": "Worst step found, instructions",
    "step_divides": "  most divides",
    "step_square_roots": "  most square roots",
    "bound_step": "Step with every loop at its cap",
    "worst_locate": "Locating, instructions",
    "flash_bytes": "Flash, bytes",
    "ram_bytes": "RAM for a relay, bytes",
    "stack_bytes": "Stack, bytes",
}
_FRAMING_ROWS = {
    "quiet_block": "Block on a clean channel, instructions",
    "worst_block": "Block on a bad channel, instructions",
    "worst_send": "  one send",
    "worst_receive": "  one receive",
    "worst_next": "  one next",
    "flash_bytes": "Flash, bytes",
    "ram_bytes": "RAM for a link, bytes",
    "buffer_bytes": f"Channel buffer for {framing.DELAY_US / 1e3:g} ms, bytes",
    "stack_bytes": "Stack, bytes",
}


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.epilog = "The exit status is 1 if any figure is past its budget."
    add = parser.add_argument
    add("--json", action="store_true", help="print the figures as JSON")
    add("--profile", action="store_true", help="show where the instructions go, by function")
    add("--rate", type=float, default=MAX_RATE_HZ, metavar="HZ", help="samples/s (default 100000)")
    add("--compiler", choices=("zig", "gcc"), default="zig", help="gcc is arm-none-eabi-gcc")
    add("--tries", type=int, default=4000, help="of the search for the worst input (default 4000)")
    add("--seed", type=int, default=0, help="of the signals and the search (default 0)")


def run(args: argparse.Namespace) -> int:
    """Measure both methods and the link."""
    if not MIN_RATE_HZ <= args.rate <= MAX_RATE_HZ:
        raise InputError(f"--rate must be from 1000 to 100000 samples/s, not {args.rate:g}")
    if not 0 <= args.tries <= _MOST_TRIES:
        raise InputError(f"--tries must be from 0 to {_MOST_TRIES}, not {args.tries}")
    if args.seed < 0:
        raise InputError(f"--seed must be 0 or more, not {args.seed}")
    compiler = toolchain.version(args.compiler)
    rng = np.random.default_rng(args.seed)
    stimuli = list(workload.stimuli(rng, args.rate))
    for name in LIMITS:  # build first, or the time left would count it
        relay_image(name, args.compiler, link=False)
    tries = {"integral": args.tries, "paper": args.tries // 10}  # its cost hardly varies
    with Progress("measuring", len(LIMITS) * len(stimuli) + sum(tries.values())) as progress:
        costs = {
            name: method.measure(
                name, stimuli, args.rate, rng, tries[name], args.compiler, progress.advance
            )
            for name in LIMITS
        }
    link = dataclasses.asdict(framing.measure("integral", args.compiler, args.rate, rng))
    over = [(name, figure) for name in costs for figure in method.over_budget(name, costs[name])]

    if args.json:
        parts = {name: _as_json(name, costs[name], args.profile) for name in costs}
        whole = parts["integral"] | {"paper": parts["paper"], "framing": link}
        setting = {"compiler": compiler, "rate_hz": args.rate, "within_budget": not over}
        print(json.dumps(whole | setting, indent=2))
    else:
        print(f"Cortex-M7, {compiler} -O2, {args.rate:g} samples/s. Instructions are not cycles.")
        _print_tables(costs, link)
        if args.profile:
            _print_profiles(costs)
        print("\nPAST BUDGET." if over else "\nWithin every budget.")
    for name, figure in over:
        cause = f" ({costs[name].inputs[figure]})" if figure in costs[name].inputs else ""
        print(
            f"faultfit: {name}: {figure} is {costs[name].figures[figure]:,}, "
            f"past its budget of {LIMITS[name][figure]:,}{cause}",
            file=sys.stderr,
        )
    return 1 if over else 0


def _as_json(name: Method, costs: Costs, profile: bool) -> dict[str, object]:
    profiles = {"profile": costs.profiles} if profile else {}
    return {**costs.figures, "limits": LIMITS[name], **profiles}


def _print_tables(costs: dict[Method, Costs], link: dict[str, int]) -> None:
    print(f"\n{'':38}" + "".join(f"{name:>11}{'budget':>9}" for name in costs))
    for figure, label in _ROWS.items():
        row = f"{label:38}"
        for name in costs:
            limit = f"{LIMITS[name][figure]:,}" if figure in LIMITS[name] else ""
            row += f"{costs[name].figures[figure]:11,}{limit:>9}"
        print(row.rstrip())
    print("\nFraming and alignment, not counted above")
    for figure, label in _FRAMING_ROWS.items():
        print(f"{label:38}{link[figure]:11,}")


def _print_profiles(costs: dict[Method, Costs]) -> None:
    for name, found in costs.items():
        for figure, profile in found.profiles.items():
            print(f"\n{name}, {figure}: {found.inputs[figure]}")
            for function, count in profile.items():
                print(f"  {function:36}{count:11,}")
