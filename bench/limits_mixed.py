"""Run the default method on random cases that mix real lines, instruments and events.

Exits with 1 on a false trip, a missed fault of up to 100 ohms, or a 95 % interval that covers the
truth in under 90 or over 99 % of cases.
"""

from __future__ import annotations

import argparse
import functools
import math
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np

from faultfit import files
from faultfit.firmware_sim import grid, relay
from faultfit.model.outcome import fault_type

GROUPS = (
    "line-fault",
    "line-fault-from-start",
    "switch-onto-fault",
    "spreading",
    "evolving",
    "high-resistance",
    "iron-cores",
    "wrong-line-data",
    "cable",
    "arc",
)


@dataclass(frozen=True)
class Score:
    tags: frozenset[str]
    faulted: bool
    false_trip: bool
    trip_ms: float = math.nan
    named: bool = False
    error_percent: float = math.nan
    covered: bool = False


def score(seed: int, number: int) -> Score:
    case = grid.mixed_scenario(np.random.default_rng([seed, number]))
    signals, truth = grid.simulate(case.scenario), case.truth
    outcome = relay.replay(case.line, signals)
    estimate = outcome.estimate
    if outcome.trip_sample is None or estimate is None:
        return Score(case.tags, truth is not None, false_trip=False)
    trip_s = signals.time_s(outcome.trip_sample)
    if truth is None or trip_s < truth.inception_s:
        return Score(case.tags, faulted=False, false_trip=True)
    # A fault that spreads is named by all that it reached. A balanced one shows no earth current.
    kind = case.scenario.faults[-1].kind if "spreading" in case.tags else truth.fault_type
    named = str(fault_type(estimate.branches))
    return Score(
        case.tags,
        faulted=True,
        false_trip=False,
        trip_ms=1e3 * (trip_s - max(truth.inception_s, 0.0)),
        named=named.replace("ABCG", "ABC") == kind.replace("ABCG", "ABC"),
        error_percent=100 * abs(estimate.location_pu - truth.location_pu),
        covered=estimate.location_low_pu <= truth.location_pu <= estimate.location_high_pu,
    )


def row(name: str, scores: list[Score]) -> str:
    tripped = [s for s in scores if not math.isnan(s.trip_ms)]
    if not tripped:
        return f"| {name} | {len(scores):,} | {len(scores):,} | | | | |"
    median_ms, tail_ms = np.quantile([s.trip_ms for s in tripped], (0.5, 0.99))
    errors = [s.error_percent for s in tripped]
    return (
        f"| {name} | {len(scores):,} | {len(scores) - len(tripped)} "
        f"| {median_ms:.1f} / {tail_ms:.0f} | {100 * np.mean([s.named for s in tripped]):.1f} % "
        f"| {np.nanmedian(errors):.2f} / {np.nanmean(errors):.1f} "
        f"| {100 * np.mean([s.covered for s in tripped]):.1f} % |"
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=20_000)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    scores = []
    with ProcessPoolExecutor() as pool, files.Progress("cases", args.cases) as progress:
        for one in pool.map(functools.partial(score, args.seed), range(args.cases), chunksize=50):
            scores.append(one)
            progress.advance()

    faults = [s for s in scores if s.faulted]
    print(
        "| Faults | Cases | Missed | Trip, ms: median / 99 % | Right type "
        "| Location error, % of line: median / mean | Interval covers |\n" + "|---" * 7 + "|"
    )
    print(row("all", faults))
    for tag in GROUPS:
        print(row(tag, [s for s in faults if tag in s.tags]))
    false_trips = [n for n, s in enumerate(scores) if s.false_trip]
    missed = [
        n
        for n, s in enumerate(scores)
        if s.faulted and math.isnan(s.trip_ms) and "high-resistance" not in s.tags
    ]
    coverage = np.mean([s.covered for s in faults if not math.isnan(s.trip_ms)])
    print(f"\n{args.cases:,} cases: false trips {false_trips}, missed up to 100 ohms {missed}")
    return int(bool(false_trips or missed) or not 0.90 <= coverage <= 0.99)


if __name__ == "__main__":
    sys.exit(main())
