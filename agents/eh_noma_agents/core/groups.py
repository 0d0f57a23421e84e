"""Who shares a band with whom, as counts that can be added up over slots."""

import numpy as np

from eh_noma_gym import Scenario
from eh_noma_gym.kernels.numerics import Floats, Integers

SHARES, PARTNERS, PARTNER_RANKS = range(3)


def group_counts(scenario: Scenario, gains: Floats, groups: Integers, rates: Floats) -> Integers:
    """For each rank, weakest first: whether that user shares a band, with how many, and their ranks' sum.

    The three stand on the second-last axis. On subchannels, users are ranked by their mean gain.
    A member of a group who is sent nothing shares no band.
    """
    strengths = gains.reshape(*groups.shape, scenario.subchannels or 1).sum(axis=-1)
    sent_to = np.where(rates.reshape(groups.shape) > 0.0, groups, -1)
    ranked = np.take_along_axis(sent_to, np.argsort(strengths, axis=-1, kind="stable"), axis=-1)
    ranks = np.arange(scenario.num_users)
    own, others = ranked[..., None], ranked[..., None, :]
    together = (own == others) & (own >= 0) & (ranks[:, None] != ranks)
    return np.stack([together.any(axis=-1), together.sum(axis=-1), together @ ranks], axis=-2)
