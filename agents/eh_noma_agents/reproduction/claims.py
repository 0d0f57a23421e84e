"""A claim, and the tests that decide one. A comparison holds only beyond its 95% interval."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from eh_noma_agents.evaluation.charts import Chart
from eh_noma_agents.evaluation.statistics import Estimate, estimate
from eh_noma_gym.kernels.numerics import Floats


class Check(NamedTuple):
    """One case of a claim, with what was measured."""

    holds: bool
    evidence: str


@dataclass(frozen=True)
class Claim:
    """A statement about the paper's results, with the cases in which it was checked.

    `reproduce_paper` returns a list of these.

    Args:
        name: A short name, as in the column `claim` of claims.csv.
        source: Where the paper makes the statement, or why it is not in the paper.
        statement: The statement in words.
        checks: One for each case. Each has `holds`, and the measured numbers as the text `evidence`.

    Examples:
        >>> from eh_noma_agents.reproduction.claims import Check
        >>> cases = [Check(True, "at 15 dB"), Check(False, "at 0 dB")]
        >>> claim = Claim("wins", "Figure 5", "The policy beats OPA.", cases)
        >>> claim.verdict, claim.evidence
        ('fails', ['yes: at 15 dB', 'NO: at 0 dB'])
    """

    name: str
    source: str
    statement: str
    checks: Sequence[Check]

    @property
    def holds(self) -> bool:
        """Whether the statement holds in every case."""
        return all(check.holds for check in self.checks)

    @property
    def verdict(self) -> str:
        """The word "holds" or "fails"."""
        return "holds" if self.holds else "fails"

    @property
    def evidence(self) -> list[str]:
        """One line for each case: whether it holds, and the measured numbers."""
        return [f"{'yes' if check.holds else 'NO'}: {check.evidence}" for check in self.checks]


class Findings(NamedTuple):
    charts: list[Chart]
    claims: list[Claim]


def shown(value: Estimate, sign: str = "") -> str:
    digits = 4 if value.half_width < 0.001 else 3
    return f"{value.mean:{sign}.{digits}f} ± {value.half_width:.{digits}f}"


def exceeds(case: str, first: Floats, second: Floats) -> Check:
    """Whether `first` is the larger. Both hold one value for each of the same seeds."""
    difference = estimate(first - second)
    tie = " (not significant)" if difference.low <= 0.0 <= difference.high else ""
    evidence = f"{case}: {first.mean():.3f} against {second.mean():.3f}, {shown(difference, '+')}{tie}"
    return Check(difference.low > 0.0, evidence)


def agrees(case: str, first: Floats, second: Floats, tolerance: float) -> Check:
    """Whether the whole interval of the difference lies within this share of `second`."""
    difference = estimate(first - second)
    holds = abs(difference.mean) + difference.half_width <= tolerance * abs(second.mean())
    return Check(bool(holds), f"{case}: {first.mean():.3f} and {second.mean():.3f}, {shown(difference, '+')}")


def monotone(case: str, values: Mapping[str, Floats], rising: bool) -> Check:
    """Whether every step from one entry to the next goes the same way."""
    steps = {f"{old} to {new}": estimate(values[new] - values[old]) for old, new in pairwise(values)}
    margins = {name: step.low if rising else -step.high for name, step in steps.items()}
    weakest = min(margins, key=margins.__getitem__)
    means = ", ".join(f"{value.mean():.3f}" for value in values.values())
    return Check(margins[weakest] > 0.0, f"{case}: {means}; from {weakest} {shown(steps[weakest], '+')}")
