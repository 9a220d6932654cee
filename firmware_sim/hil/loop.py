"""Run the two relays against each other, block by block."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from faultfit.firmware_sim import grid
from faultfit.firmware_sim.hil.channel import Channel, Direction
from faultfit.firmware_sim.hil.log import ENDS, EndLog, Event, Run
from faultfit.firmware_sim.hil.machine import Engine, machine
from faultfit.firmware_sim.hil.terminal import Facts, Terminal
from faultfit.model.errors import InputError
from faultfit.model.line import Line
from faultfit.model.outcome import Method
from faultfit.model.signals import Signals

Advance = Callable[[int], None]  # is told of each batch of samples done


@dataclass(frozen=True)
class Spell:
    """A time for which something is wrong at one end."""

    end: int  # indexes ENDS
    from_s: float
    until_s: float


@dataclass(frozen=True)
class Rig:
    """Everything in the loop but the grid."""

    channel: Channel = field(default_factory=Channel)
    method: Method = "integral"
    engine: Engine = "target"
    breaker_s: float = 0.030  # from a trip until the contacts part
    # What the relays are told of the channel; by default, the truth.
    stated_delay_s: float | None = None
    stated_jitter_s: float | None = None
    restarts: tuple[Spell, ...] = ()  # the relay is off, and then starts afresh
    unlocked: tuple[Spell, ...] = ()  # its clock has lost lock, and says so
    seed: int = 0

    def facts(self, end: int) -> Facts:
        """Return what one relay is told."""
        delay_s, jitter_s = self.stated_delay_s, self.stated_jitter_s
        if delay_s is None:
            delay_s = self.channel.delay_s + self.channel.spread_s
        if jitter_s is None:
            jitter_s = min(self.channel.spread_s, delay_s)
        far = (4, 3) if self.channel.wiring == "crossed" else (2, 1)  # 3 and 4 guard another line
        return Facts(*(far if end else (1, 2)), round(1e6 * delay_s, 3), round(1e6 * jitter_s, 3))


class _End:
    """A terminal, the frames on their way to it, and its log."""

    def __init__(self, index: int, rig: Rig, line: Line, signals: Signals, closed: bool) -> None:
        self.terminal = Terminal(
            machine(rig.engine, rig.method), rig.method, line, signals.rate_hz, rig.facts(index)
        )
        self.incoming = Direction(rig.channel, np.random.default_rng([rig.seed, index]))
        self.log = EndLog(ENDS[index], closed, incoming=self.incoming.done)
        self._columns = slice(6 * index, 6 * index + 6)
        self._restarts = sorted((s.from_s, s.until_s) for s in rig.restarts if s.end == index)
        self._unlocked = [(s.from_s, s.until_s) for s in rig.unlocked if s.end == index]
        self._off_until_s: float | None = None
        self._locked = True

    def tick(self, time_s: float, number: int, signals: Signals, rows: slice) -> bytes | None:
        """Take a block of samples; return its frame, unless the relay is off."""
        if not self._powered(time_s):
            return None
        locked = not any(start <= time_s < stop for start, stop in self._unlocked)
        if locked != self._locked:
            self.log.note(time_s, "clock_locked" if locked else "clock_unlocked")
            self._locked = locked
        samples = signals.samples[rows, self._columns].astype(np.float32)
        frame = self.terminal.send(number, locked, samples)
        self._decide(time_s)
        return frame

    def listen(self, before_ns: int) -> None:
        """Take each frame as it arrives."""
        for time_ns, frame in self.incoming.arrivals(before_ns):
            if self._powered(time_ns / 1e9):
                self.log.frame(time_ns / 1e9, self.terminal.receive(frame))
                self._decide(time_ns / 1e9)

    def keep_estimate(self) -> None:
        """Read the estimate of the first trip, before a restart or the end of the run loses it."""
        self.log.estimate = self.log.estimate or self.terminal.locate()

    def _decide(self, time_s: float) -> None:
        for decision in self.terminal.decisions():
            self.log.step(time_s, decision, self.terminal.health())

    def _powered(self, time_s: float) -> bool:
        while self._restarts and self._restarts[0][0] <= time_s:
            from_s, until_s = self._restarts.pop(0)
            if self._off_until_s is None:
                self.keep_estimate()
                self.log.power_off(from_s)
            self._off_until_s = max(until_s, self._off_until_s or 0.0)
        if self._off_until_s is not None and self._off_until_s <= time_s:
            self._off_until_s = None
            self.terminal.restart()
            self.log.note(time_s, "relay_up")
        return self._off_until_s is None


def _run(
    line: Line,
    signals: Signals,
    rig: Rig,
    trip: Callable[[int, float], Signals] | None,
    advance: Advance | None,
) -> Run:
    """`trip(end, time_s)` gives the signals anew, once that end's breaker has been told to open."""
    ends = [_End(index, rig, line, signals, closed=trip is not None) for index in (0, 1)]
    size = ends[0].terminal.block_samples
    blocks = len(signals.samples) // size
    if not blocks:
        raise InputError(f"the signals are shorter than one block of {size} samples")
    # In service the numbers wrap round once in ten days. Here they do so in every run.
    first = -int(np.random.default_rng([rig.seed, 2]).integers(blocks))
    looped = rig.channel.wiring == "looped"
    commanded, frame_bytes = [False, False], 0

    def time_ns(sample: int) -> int:
        return round(1e9 * signals.time_s(min(sample, len(signals.samples) - 1)))

    for block in range(blocks):
        rows = slice(block * size, (block + 1) * size)
        now_ns = time_ns(rows.stop - 1)
        for index, end in enumerate(ends):
            if frame := end.tick(now_ns / 1e9, (first + block) % 2**32, signals, rows):
                frame_bytes = len(frame)
                ends[index if looped else 1 - index].incoming.send(now_ns, frame)
        for index, end in enumerate(ends):
            end.listen(time_ns(rows.stop - 1 + size))
            if trip and end.log.trip_s is not None and not commanded[index]:
                commanded[index] = True
                signals = trip(index, end.log.trip_s)
        if advance:
            advance(size)
    for end in ends:
        end.keep_estimate()
    shared: list[Event] = []
    for from_s, until_s in rig.channel.outages:
        shared += [Event(from_s, None, "channel_down"), Event(until_s, None, "channel_up")]
    return Run(signals, size, frame_bytes, (ends[0].log, ends[1].log), tuple(shared))


def open_loop(line: Line, signals: Signals, rig: Rig, advance: Advance | None = None) -> Run:
    """Play signals to both relays. A trip changes nothing."""
    return _run(line, signals, rig, None, advance)


def closed_loop(
    scenario: grid.Scenario, rig: Rig, line: Line | None = None, advance: Advance | None = None
) -> Run:
    """Run a scenario in which each trip opens all three poles of that end's breaker.

    `line` is what the relays are told, if not the scenario's own.
    """
    record = grid.record(scenario)
    parting_s: dict[int, float] = {}

    def trip(end: int, time_s: float) -> Signals:
        nonlocal scenario, record
        parting_s[end] = time_s + rig.breaker_s
        if parting_s[end] < scenario.duration_s:
            scenario = scenario.with_trip(end + 1, parting_s[end])
            record = grid.record(scenario)  # the samples already taken stay as they were
        return record.signals

    run = _run(line or scenario.line, record.signals, rig, trip, advance)
    for end, time_s in parting_s.items():
        run.ends[end].note(time_s, "contacts_part")
    for opening in record.openings:
        run.ends[opening.end - 1].note(opening.time_s, "pole_open", opening.phase)
    faults = []
    for fault in scenario.faults:
        place = f"{fault.location_pu * scenario.line.length_km:.4g} km from the local end"
        if fault.bus:
            place = f"on the {ENDS[fault.bus - 1]} bus"
        faults.append(Event(fault.time_s, None, "fault", f"{fault.kind}, {place}"))
    return replace(run, shared=(*faults, *run.shared))
