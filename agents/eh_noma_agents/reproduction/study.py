"""All experiments in order, and the folder that holds their results."""

from collections.abc import Callable
from pathlib import Path

from eh_noma_agents.evaluation.limits import check_counts
from eh_noma_agents.evaluation.page import Page
from eh_noma_agents.evaluation.spreadsheet import csv_text
from eh_noma_agents.reproduction import baselines, floors, gap, sensitivity, theorem
from eh_noma_agents.reproduction.claims import Claim
from eh_noma_agents.reproduction.runs import Runs
from eh_noma_gym import UserError
from eh_noma_gym.support.files import refuse_overwrite

CLAIMS_FORMAT = 1
TERMS = (
    "NOMA and OMA: non-orthogonal and orthogonal multiple access. WR, WoR: with and without minimum rates.",
    "The proposed policy: the agent lyapunov. V is its parameter, and V_max the largest V the paper allows.",
    "OPA and RPA: spend all available energy, with the optimal or a random power allocation.",
    "λ: the mean number of energy packets in a slot. φ/V: the paper's bound on the gap to the optimum.",
)

_LEAST_SLOTS = 100
# About how many runs are kept slot by slot.
_MOST_RUNS = 100
_EXPERIMENTS = {
    "Without minimum rates, over time": baselines.over_time,
    "The arrival rate": baselines.over_arrival_rate,
    "With minimum rates": floors.with_floors,
    "Theorem 1": theorem.theorem_1,
    "The gap to the optimal policy": gap.over_v,
    "The mean signal-to-noise ratio (SNR)": sensitivity.over_snr,
}


def reproduce_paper(
    folder: str | Path,
    *,
    slots: int = 10_000,
    seeds: int = 16,
    overwrite: bool = False,
    progress: Callable[[str], None] | None = None,
) -> list[Claim]:
    """Draw the paper's figures again and check its claims, as `eh-noma reproduce` does.

    Args:
        folder: Where to write index.html, claims.csv, and each figure as PDF, PNG and CSV.
        slots: The length of each simulation, at least 100. Much shorter runs can change the verdicts.
        seeds: The number of seeds, at least 2. Every simulation uses the same ones.
        overwrite: Whether the folder may already have content.
        progress: A function that gets one line of text for each step, such as `print`.

    Returns:
        All claims, both those that hold and those that fail.

    Examples:
        >>> claims = reproduce_paper("runs/reproduction")  # doctest: +SKIP
        >>> [claim.statement for claim in claims if not claim.holds]  # doctest: +SKIP
    """
    check_counts(slots, seeds, 0, records=_MOST_RUNS)
    if seeds < 2 or slots < _LEAST_SLOTS:
        raise UserError(
            f"checking a claim needs at least 2 seeds and {_LEAST_SLOTS} slots, "
            f"not seeds={seeds} and slots={slots}"
        )
    folder = Path(folder)
    refuse_overwrite(folder, overwrite)
    folder.mkdir(parents=True, exist_ok=True)  # a path that cannot be written fails before the work
    runs = Runs(slots, seeds, progress)
    findings = {heading: experiment(runs) for heading, experiment in _EXPERIMENTS.items()}
    claims = [claim for found in findings.values() for claim in found.claims]

    if progress is not None:
        progress("drawing the figures")
    page = Page("Ashraf, Wang and Vandendorpe (arXiv 1911.08839), reproduced", folder)
    page.paragraph(f"{tally(claims)} {method(slots, seeds)}")
    page.notes(TERMS)
    page.table(["verdict", "claim", "source"], [(c.verdict, c.statement, c.source) for c in claims], 3)
    for heading, found in findings.items():
        page.heading(heading)
        for claim in found.claims:
            page.paragraph(f"{claim.verdict.capitalize()}: {claim.statement}")
            page.notes(claim.evidence)
        for chart in found.charts:
            page.chart(chart)
    if runs.caveats:
        page.heading("Settings in which the paper's limits cut off gains or energy")
        page.notes(f"{setting}: {caveat}" for caveat, setting in runs.caveats.items())
    rows = [
        {
            "claim": claim.name,
            "verdict": claim.verdict,
            "source": claim.source,
            "statement": claim.statement,
            "case_holds": check.holds,
            "evidence": check.evidence,
            "slots": slots,
            "seeds": seeds,
            "format": CLAIMS_FORMAT,
        }
        for claim in claims
        for check in claim.checks
    ]
    page.attach("claims.csv", csv_text(rows))
    page.write()
    return claims


def tally(claims: list[Claim]) -> str:
    held = sum(claim.holds for claim in claims)
    return f"Of {len(claims)} claims, {held} hold and {len(claims) - held} fail."


def method(slots: int, seeds: int) -> str:
    return (
        f"Each simulation has {seeds} seeds of {slots:,} slots. A long-run rate leaves out the first tenth. "
        "Rates are in bit/s/Hz unless another unit is given. "
        "± gives the 95% confidence interval; a difference is taken on the same seeds."
    )
