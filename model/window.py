"""What `paper` concludes from a single window."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Window:
    """One window's own verdict, as `faultfit_paper_window` describes it. Samples count from 0."""

    hypothesis: int  # 1 healthy, 2 faulted throughout, 2 + k mixture k; 0 if too much was lost
    first_sample: float
    inception_from: float  # the fault began between these two; NaN if there is none
    inception_to: float
    location_pu: float  # as fitted; NaN for hypotheses 0, 1 and 3
    resistance_ohm: tuple[float, float, float, float]  # a, b, c, g, likewise
