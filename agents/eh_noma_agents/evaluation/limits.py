"""Sizes that are refused at once, since they would end in a `MemoryError` after a long wait."""

from eh_noma_agents.yardsticks.oracle import planned_values
from eh_noma_gym import Scenario, UserError
from eh_noma_gym.support.errors import check_whole_number

MOST_SEEDS = 65_536
# Each takes 32 bytes.
MOST_RECORDED_SLOTS = 200_000_000
# The oracle holds one seed's gains, and the plans of all seeds.
MOST_ORACLE_GAINS = 40_000_000
MOST_ORACLE_SLOTS = 200_000_000
# On the uplink each gain takes about 250 bytes while its path is planned, and a plan holds whole actions.
MOST_UPLINK_GAINS, MOST_UPLINK_VALUES = 8_000_000, 400_000_000


def check_counts(slots: int, seeds: int, first_seed: int, records: int = 0) -> None:
    """`records` is the number of agents or runs of which every slot is kept, in units of 32 bytes."""
    for name, value, least in (("slots", slots, 1), ("seeds", seeds, 1), ("first_seed", first_seed, 0)):
        check_whole_number(name, value, least)
    if seeds > MOST_SEEDS:
        raise UserError(
            f"seeds={seeds} is not allowed: the limit is {MOST_SEEDS:,}, so use more slots instead"
        )
    if records * int(slots) * int(seeds) > MOST_RECORDED_SLOTS:
        raise UserError(
            f"keeping every slot of {records} run(s) × {seeds:,} seed(s) × {slots:,} slots exceeds the limit "
            f"of {MOST_RECORDED_SLOTS:,}: use fewer slots or seeds, or leave out record=True and --report"
        )


def check_oracle_size(scenario: Scenario, slots: int, seeds: int) -> None:
    most = min(MOST_ORACLE_GAINS // scenario.num_gains, MOST_ORACLE_SLOTS // seeds)
    if scenario.is_uplink:
        values = int(seeds) * (1 + planned_values(scenario))
        most = min(MOST_UPLINK_GAINS // scenario.num_gains, MOST_UPLINK_VALUES // values)
    if slots > most:
        raise UserError(
            f"the oracle keeps whole episodes in memory, so its limit is {most:,} slots for "
            f"{scenario.num_users} user(s) and {seeds:,} seed(s): use fewer slots, or leave it out"
        )
