"""Running totals over cases. Their size does not depend on how many cases there are."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from faultfit.firmware_sim.campaign.plan import Cell

EXAMPLES = 10  # case numbers kept for each kind of failure in each cell


@dataclass(frozen=True)
class Score:
    """How one method did on one case."""

    rates: dict[str, tuple[int, int]] = field(default_factory=dict)  # failures, trials
    errors: dict[str, float] = field(default_factory=dict)  # finite, and not negative


@dataclass
class Rate:
    """How often something went wrong. A trial is a case, or one of its windows."""

    failures: int = 0
    trials: int = 0
    cases: int = 0
    examples: list[int] = field(default_factory=list)

    def add(self, other: Rate) -> None:
        self.failures += other.failures
        self.trials += other.trials
        self.cases += other.cases
        if other.examples:
            self.examples = sorted({*self.examples, *other.examples})[:EXAMPLES]

    @property
    def share(self) -> float:
        return self.failures / self.trials

    def bounds(self) -> tuple[float, float]:
        """Return the two-sided 95 % Clopper-Pearson bounds on `share`.

        The windows of one case tend to fail together, so the case is the independent trial.
        """
        from scipy.special import betaincinv

        bad = self.share * self.cases
        good = self.cases - bad
        low = float(betaincinv(bad, good + 1, 0.025)) if self.failures else 0.0
        high = float(betaincinv(bad + 1, good, 0.975)) if self.failures < self.trials else 1.0
        return low, high


@dataclass
class Spread:
    """The sizes of an error."""

    count: int = 0
    total: float = 0.0
    squares: float = 0.0
    max: float = 0.0
    worst_case: int = 0

    def add(self, other: Spread) -> None:
        if not self.count or other.max > self.max:
            self.max, self.worst_case = other.max, other.worst_case
        self.count += other.count
        self.total += other.total
        self.squares += other.squares

    @property
    def mean(self) -> float:
        return self.total / self.count

    @property
    def rms(self) -> float:
        return math.sqrt(self.squares / self.count)


@dataclass
class Totals:
    """One method's totals over some cases. A measure that no case gave is absent."""

    rates: dict[str, Rate] = field(default_factory=dict)
    errors: dict[str, Spread] = field(default_factory=dict)

    def add(self, other: Totals) -> None:
        for name, rate in other.rates.items():
            self.rates.setdefault(name, Rate()).add(rate)
        for name, spread in other.errors.items():
            self.errors.setdefault(name, Spread()).add(spread)


@dataclass
class Tally:
    """Totals for each cell and method, over cases 0 to `cases` - 1.

    Cases are added in order, so the sums round alike however the work was shared or interrupted.
    """

    cases: int = 0
    totals: dict[tuple[Cell, str], Totals] = field(default_factory=dict)

    def add_next(self, cell: Cell, scores: dict[str, Score]) -> None:
        """Add case number `self.cases`."""
        number = self.cases
        for method, score in scores.items():
            rates = {
                name: Rate(failures, trials, 1, [number] if failures else [])
                for name, (failures, trials) in score.rates.items()
                if trials
            }
            errors = {name: Spread(1, e, e * e, e, number) for name, e in score.errors.items()}
            self.totals.setdefault((cell, method), Totals()).add(Totals(rates, errors))
        self.cases += 1

    def select(self, method: str, **wanted: str | Iterable[str]) -> Totals:
        """Return a method's totals over the cells whose fields have the wanted values."""
        allowed = {key: {v} if isinstance(v, str) else set(v) for key, v in wanted.items()}
        found = Totals()
        for (cell, name), totals in self.totals.items():
            if name == method and all(getattr(cell, k) in v for k, v in allowed.items()):
                found.add(totals)
        return found
