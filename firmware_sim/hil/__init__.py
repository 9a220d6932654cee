"""Two relays in a loop with a channel, their breakers and the grid. See docs/hil.md."""

from faultfit.firmware_sim.hil.channel import Channel, Wiring
from faultfit.firmware_sim.hil.log import ENDS, EndLog, Event, Run
from faultfit.firmware_sim.hil.loop import Rig, Spell, closed_loop, open_loop

__all__ = [
    "ENDS",
    "Channel",
    "EndLog",
    "Event",
    "Rig",
    "Run",
    "Spell",
    "Wiring",
    "closed_loop",
    "open_loop",
]
