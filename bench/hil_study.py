"""Measure both relays over a poor channel: speed, security, and recovery from an outage.

Exits with 1 if a fault is missed, fewer than 99 % are tripped within 3 ms, the channel trips a
healthy line, or an outage goes without its alarm or its recovery.
"""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from faultfit import files
from faultfit.firmware_sim import grid, hil, relay
from faultfit.model.signals import Signals

LOSSY = hil.Channel(delay_s=0.001, loss=0.05)
WITHIN_S = 0.003


def _cases(
    args: argparse.Namespace, study: int, label: str, count: int
) -> Iterator[tuple[Generator, hil.Rig]]:
    with files.Progress(label, count) as progress:
        for case in range(count):
            rng = np.random.default_rng([args.seed, study, case])
            yield rng, hil.Rig(LOSSY, engine=args.engine, seed=int(rng.integers(2**63)))
            progress.advance()


def _slower_s(run: hil.Run, fault_s: float) -> float:
    """Return the time that the slower relay took; infinite unless both tripped on the fault."""
    times_s = [math.inf if log.trip_s is None else log.trip_s - fault_s for log in run.ends]
    return max(times_s) if min(times_s) >= 0 else math.inf


def _line_fault(rng: Generator) -> grid.Scenario:
    """Draw from the paper's grid: all four kinds of fault, up to 100 ohms a branch, at 60 dB."""
    scenario = grid.paper_scenario(rng, "line", snr_db=60)
    return replace(scenario, duration_s=scenario.faults[0].time_s + 0.020)


def speed(args: argparse.Namespace) -> bool:
    """Line faults with 1 ms of delay and 5 % of frames lost."""
    times_s = []
    for rng, rig in _cases(args, 0, "speed", args.cases):
        scenario = _line_fault(rng)
        rig = replace(rig, channel=replace(LOSSY, loss=args.loss_percent / 100, burst=args.burst))
        times_s.append(_slower_s(hil.closed_loop(scenario, rig), scenario.faults[0].time_s))
    share = float(np.mean(np.array(times_s) <= WITHIN_S))
    missed = int(np.isinf(times_s).sum())
    median, tail, worst = 1e3 * np.quantile(times_s, (0.5, 0.99, 1), method="higher")
    print(
        f"speed: {len(times_s):,} faults, {missed} missed, {100 * share:.2f} % within 3 ms; slower "
        f"relay {median:.2f} ms median, {tail:.2f} ms at 99 %, {worst:.2f} ms worst"
    )
    return share >= 0.99 and not missed


def _spans(rng: Generator, duration_s: float) -> list[tuple[float, float]]:
    starts_s = rng.uniform(0, duration_s, rng.choice((0, 0, 1, 3)))
    return [(start, start + 10 ** rng.uniform(-3.7, -1.5)) for start in starts_s.tolist()]


def _troubled(rng: Generator, rig: hil.Rig, duration_s: float) -> hil.Rig:
    """Draw any mix of channel faults, and at times tell the relays too little of them."""

    def sometimes(most: float) -> float:
        return rng.uniform(0, most) if rng.random() < 0.5 else 0.0

    def spells() -> tuple[hil.Spell, ...]:
        return tuple(hil.Spell(int(rng.integers(2)), *span) for span in _spans(rng, duration_s)[:1])

    wiring: hil.Wiring = "straight"
    if rng.random() < 0.06:
        wiring = "looped" if rng.random() < 0.5 else "crossed"
    channel = hil.Channel(
        delay_s=rng.uniform(0, 0.005),
        jitter_s=sometimes(0.002),
        loss=sometimes(0.3),
        burst=1 + sometimes(10),
        duplication=sometimes(0.3),
        reordering=sometimes(0.3),
        corruption=sometimes(0.2),
        outages=tuple(_spans(rng, duration_s)),
        wiring=wiring,
    )
    rig = replace(rig, channel=channel, restarts=spells(), unlocked=spells())
    if rng.random() < 0.15:
        delay_s = channel.delay_s + rng.uniform(0, channel.spread_s)
        rig = replace(rig, stated_delay_s=delay_s, stated_jitter_s=0.0)
    return rig


def _swapped(signals: Signals) -> Signals:
    return replace(signals, samples=np.roll(signals.samples, 6, axis=1))


def security(args: argparse.Namespace) -> bool:
    """Mixed lines, rates and instruments with no fault on the line, under every channel fault."""
    events = ("quiet", "energizing", "opening", "bus-fault", "bus-fault", "bus-fault-from-start")
    tripped, anyway, frames = [], 0, 0
    for case, (rng, rig) in enumerate(_cases(args, 1, "security", args.cases)):
        drawn = grid.mixed_scenario(rng, event=events[case % len(events)])
        signals = grid.simulate(drawn.scenario)
        run = hil.open_loop(drawn.line, signals, _troubled(rng, rig, drawn.scenario.duration_s))
        frames += sum(log.incoming["sent"] for log in run.ends)
        if any(log.trip_s is not None for log in run.ends):
            if any(relay.replay(drawn.line, s).trip.any() for s in (signals, _swapped(signals))):
                anyway += 1
            else:
                tripped.append(case)
                print(f"  case {case} tripped: {', '.join(sorted(drawn.tags))}")
    print(
        f"security: {args.cases:,} healthy lines, {frames:,} frames, {len(tripped)} tripped by the "
        f"channel; {anyway} more trip over a perfect one too"
    )
    return not tripped


def recovery(args: argparse.Namespace) -> bool:
    """An outage of 3 to 30 ms on the lossy channel, and a fault 5 to 25 ms after it ends."""
    raised_s, cleared_s, times_s = [], [], []
    for rng, rig in _cases(args, 2, "recovery", max(args.cases // 10, 1)):
        scenario = _line_fault(rng)
        down_s = rng.uniform(0.002, 0.020)
        up_s = down_s + rng.uniform(0.003, 0.030)
        fault = replace(scenario.faults[0], time_s=up_s + scenario.faults[0].time_s)
        scenario = replace(scenario, faults=(fault,), duration_s=up_s + 0.045)
        rig = replace(rig, channel=replace(LOSSY, outages=((down_s, up_s),)))
        run = hil.closed_loop(scenario, rig)
        times_s.append(_slower_s(run, fault.time_s))
        for log in run.ends:
            alarms = log.outputs()["CHANNEL ALARM"] or [(math.inf, math.inf)]
            raised_s.append(alarms[0][0] - down_s)
            cleared_s.append(alarms[-1][1] - up_s)
    print(
        f"recovery: {len(times_s):,} outages; at worst the alarm rose {1e3 * max(raised_s):.1f} ms "
        f"after the start and fell {1e3 * max(cleared_s):.1f} ms after the end; "
        f"{np.isinf(times_s).sum()} later faults missed"
    )
    return math.isfinite(max(*raised_s, *cleared_s, *times_s))


def main() -> int:
    """Run the studies."""
    studies = {study.__name__: study for study in (speed, security, recovery)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=studies, help="run one study")
    parser.add_argument("--cases", type=int, default=1000, help="default 1000")
    parser.add_argument("--seed", type=int, default=0, help="default 0")
    parser.add_argument("--engine", choices=("c", "target"), default="c", help="default c")
    parser.add_argument("--loss-percent", type=float, default=5.0, help="for speed; default 5")
    parser.add_argument("--burst", type=float, default=1.0, help="for speed; default 1")
    args = parser.parse_args()
    if args.cases < 1 or args.seed < 0 or not 0 <= args.loss_percent <= 100 or not args.burst >= 1:
        parser.error("--cases and --burst start at 1, --seed at 0; --loss-percent is 0 to 100")
    passed = [study(args) for name, study in studies.items() if args.only in (None, name)]
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
