"""What happened in a run. Times are in seconds, on the clock of its signals."""

from __future__ import annotations

import collections
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from faultfit.firmware_sim.hil.terminal import FATES
from faultfit.model.outcome import Estimate, Status
from faultfit.model.signals import Signals

ENDS = ("local", "remote")

Kind = Literal[
    "fault",
    "channel_down",
    "channel_up",
    "relay_down",
    "relay_up",
    "clock_unlocked",
    "clock_locked",
    "frame_refused",
    "alarm",
    "alarm_cleared",
    "status",
    "trip",
    "contacts_part",
    "pole_open",
]


@dataclass(frozen=True)
class Event:
    """One line of the timeline."""

    time_s: float
    end: str | None  # one of ENDS, or None for the grid and the channel
    kind: Kind
    detail: str = ""


@dataclass
class EndLog:
    """What one relay did. Counts go on across its restarts."""

    name: str
    has_breaker: bool  # the loop is closed
    events: list[Event] = field(default_factory=list)
    trip_s: float | None = None  # of its first trip
    estimate: Estimate | None = None  # of the fault that caused that trip
    blocks: int = 0
    lost_s: list[float] = field(default_factory=list)  # when each lost block was given up
    frames: dict[str, int] = field(default_factory=lambda: dict.fromkeys(FATES, 0))
    incoming: collections.Counter[str] = field(default_factory=collections.Counter)

    _tripped: bool = False
    _outage: bool = False
    _lost: int = 0
    _told: int = Status.BAD_SAMPLES | Status.GAP  # lost blocks and the alarm tell of these

    def note(self, time_s: float, kind: Kind, detail: str = "") -> None:
        """Add to the timeline."""
        self.events.append(Event(time_s, self.name, kind, detail))

    def frame(self, time_s: float, fate: str) -> None:
        """Count a frame. The first to be refused for each cause goes on the timeline."""
        self.frames[fate] += 1
        if self.frames[fate] == 1 and fate != "accepted":
            self.note(time_s, "frame_refused", fate)

    def step(self, time_s: float, decision: Any, health: Any) -> None:
        """Take in a faultfit_decision, and the faultfit_link_health just after it."""
        self.blocks += 1
        if health.blocks_lost != self._lost:
            self.lost_s.append(time_s)
        if health.outage != self._outage:
            self.note(time_s, "alarm" if health.outage else "alarm_cleared")
        if self.trip_s is None and (news := decision.status & ~int(self._told)):
            for status in Status(news):
                self.note(time_s, "status", str(status.name).lower())
            self._told |= news
        if decision.trip and not self._tripped:
            phases = [letter for bit, letter in enumerate("ABCG") if decision.phases >> bit & 1]
            self.note(time_s, "trip", "".join(phases))
            if self.trip_s is None:
                self.trip_s = time_s
        self._tripped, self._outage, self._lost = decision.trip, health.outage, health.blocks_lost

    def power_off(self, time_s: float) -> None:
        """Drop the relay's outputs."""
        self.note(time_s, "relay_down")
        self._tripped, self._outage, self._lost = False, False, 0

    def periods(self, rises: Kind, *falls: Kind) -> list[tuple[float, float]]:
        """Return the times from each event of one kind to the next of the others."""
        spans: list[tuple[float, float]] = []
        for event in self.events:
            high = bool(spans) and spans[-1][1] == np.inf
            if event.kind == rises and not high:
                spans.append((event.time_s, np.inf))
            elif event.kind in falls and high:
                spans[-1] = (spans[-1][0], event.time_s)
        return spans

    def outputs(self) -> dict[str, list[tuple[float, float]]]:
        """Return the times for which each status channel is set."""
        poles = {e.detail: e.time_s for e in reversed(self.events) if e.kind == "pole_open"}
        outputs = {
            "TRIP": self.periods("trip", "relay_down"),
            "CHANNEL ALARM": self.periods("alarm", "alarm_cleared", "relay_down"),
            "RELAY DOWN": self.periods("relay_down", "relay_up"),
        }
        for phase in "ABC" if self.has_breaker else "":
            outputs[f"POLE {phase} OPENED"] = [(poles[phase], np.inf)] if phase in poles else []
        return outputs


@dataclass(frozen=True, eq=False)
class Run:
    """Both relays' logs, and the signals as they were once the breakers had acted."""

    signals: Signals
    block_samples: int
    frame_bytes: int
    ends: tuple[EndLog, EndLog]
    shared: tuple[Event, ...]  # of the grid and the channel

    @property
    def closed(self) -> bool:
        """Whether a trip opened a breaker and changed the signals."""
        return self.ends[0].has_breaker

    @property
    def end_s(self) -> float:
        """The time of the last sample."""
        return self.signals.time_s(len(self.signals.samples) - 1)

    @property
    def timeline(self) -> list[Event]:
        """Every event, in order of time."""
        events = (*self.shared, *self.ends[0].events, *self.ends[1].events)
        return sorted((e for e in events if e.time_s <= self.end_s), key=lambda e: e.time_s)

    def status_channels(self, end: int) -> dict[str, NDArray[np.bool_]]:
        """Return an end's outputs with one value a sample; `end` indexes ENDS."""
        signals = self.signals
        # A nanosecond's grace puts an event at a sampling instant in that sample.
        time_s = signals.start_s + np.arange(len(signals.samples)) / signals.rate_hz + 1e-9
        channels = {}
        for name, spans in self.ends[end].outputs().items():
            channels[name] = np.zeros(len(time_s), np.bool_)
            for span in spans:
                channels[name][slice(*np.searchsorted(time_s, span))] = True
        return channels
