"""How much faster than real time the host relay is, and how long `faultfit analyze` takes."""

from __future__ import annotations

import argparse
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
from dataclasses import replace
from pathlib import Path
from typing import get_args

import numpy as np

from faultfit.firmware_sim import grid, relay
from faultfit.model.outcome import Method

REPEATS = 5
COMMAND = Path(sys.executable).with_name("faultfit")


def relay_speed(seconds: int) -> None:
    """Print each method's speed at 100 kHz, on a healthy line and through a lasting fault."""
    scenario = grid.paper_scenario(np.random.default_rng(0), kind="ABG", snr_db=60)
    print("| Method | Line | Times real time | Memory besides the decisions, MB |")
    print("|---" * 4 + "|")
    for state, faults in (("healthy", ()), ("faulted", scenario.faults)):
        signals = grid.simulate(replace(scenario, faults=faults, duration_s=seconds))
        for method in get_args(Method):
            fastest = np.inf
            for _ in range(REPEATS):
                began = time.process_time()
                relay.replay(scenario.line, signals, method)
                fastest = min(fastest, time.process_time() - began)
            tracemalloc.start()
            blocks = len(relay.replay(scenario.line, signals, method, track=True).trip)
            extra = tracemalloc.get_traced_memory()[1] - blocks * relay.decision_dtype().itemsize
            tracemalloc.stop()
            print(f"| `{method}` | {state} | {seconds / fastest:.0f} | {extra / 1e6:.2f} |")


def _children_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def process_time(case: list[str]) -> None:
    """Print the least time that `faultfit analyze` takes as a whole process."""
    times = []
    for _ in range(REPEATS):
        began = np.array([time.perf_counter(), _children_s()])
        subprocess.run(
            [COMMAND, "analyze", *case[:2], "--line", case[2]], capture_output=True, check=True
        )
        times.append(np.array([time.perf_counter(), _children_s()]) - began)
    wall_s, processor_s = np.min(times, axis=0)
    print(f"\nfaultfit analyze: {wall_s:.2f} s by the clock, {processor_s:.2f} s of processor time")


def main() -> None:
    """Run both measurements."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=6, help="of signal for the relay")
    parser.add_argument(
        "--case", nargs=3, metavar=("LOCAL", "REMOTE", "LINE"), help="default: a simulated fault"
    )
    args = parser.parse_args()
    relay_speed(args.seconds)
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([COMMAND, "simulate", folder], capture_output=True, check=True)
        simulated = [str(Path(folder, name)) for name in ("local.cfg", "remote.cfg", "line.toml")]
        process_time(args.case or simulated)


if __name__ == "__main__":
    main()
