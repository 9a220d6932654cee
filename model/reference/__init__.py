"""Float64 references of both methods. They share no logic with the C."""

from __future__ import annotations

import importlib

from faultfit.model.errors import InputError
from faultfit.model.line import Line
from faultfit.model.outcome import Method, Outcome
from faultfit.model.signals import Signals


def replay(
    line: Line, signals: Signals, method: Method = "integral", track: bool = False
) -> Outcome:
    """Run a method's reference through the signals."""
    if method not in ("integral", "paper"):
        raise InputError(f"the method must be integral or paper, not {method!r}")
    outcome: Outcome = importlib.import_module(f"{__name__}.{method}").replay(line, signals, track)
    return outcome
