"""A drop: the users' mean SNRs in one episode, around which their gains fade."""

import numpy as np

from eh_noma_gym.kernels.numerics import Floats, Keys
from eh_noma_gym.processes.fading import MOST_DB, FadingChannel, FadingSampler
from eh_noma_gym.processes.geometry import PathLoss, Ring
from eh_noma_gym.processes.streams import uniforms
from eh_noma_gym.support import link_budget

# Any constant would do: it gives the drops a stream apart from the fading's.
_DROP_STREAM = np.uint64(0xD1B54A32D192ED03)


def unshadowed_snrs_db(model: FadingChannel, bandwidth_hz: float | None) -> Floats:
    """One mean SNR, or one for each user; on a ring, those at its two edges."""
    distance_m = model.distance_m
    if distance_m is None:
        return np.asarray(model.snr_db)
    places_m = (distance_m.min, distance_m.max) if isinstance(distance_m, Ring) else distance_m
    return _snrs_at_db(model, bandwidth_hz, np.asarray(places_m))


def drop_snrs_db(model: FadingChannel, bandwidth_hz: float | None, num_users: int, keys: Keys) -> Floats:
    """The mean SNRs of the episodes that start from these keys: shape (copies, K)."""
    places, radii, angles = uniforms(keys ^ _DROP_STREAM, 0, num_users, 3).T
    if isinstance(model.distance_m, Ring):
        snrs_db = _snrs_at_db(model, bandwidth_hz, model.distance_m.radii_m(places))
    else:
        snrs_db = unshadowed_snrs_db(model, bandwidth_hz)
    normals = np.sqrt(-2.0 * np.log(radii)) * np.cos(2.0 * np.pi * angles)  # Box and Muller
    return np.ascontiguousarray(np.clip(snrs_db + model.shadowing_db * normals, -MOST_DB, MOST_DB))


def _snrs_at_db(model: FadingChannel, bandwidth_hz: float | None, distances_m: Floats) -> Floats:
    assert bandwidth_hz is not None, "Scenario refuses distances without a bandwidth"
    law = dict(model.path_loss) if isinstance(model.path_loss, PathLoss) else {}
    noise_dbm = link_budget.noise_power_dbm(bandwidth_hz, model.noise_dbm_hz, model.noise_figure_db)
    return np.asarray(link_budget.gain_at_1w_db(link_budget.path_loss_db(distances_m, **law), noise_dbm))


def noise_power_w(model: FadingChannel, bandwidth_hz: float) -> float:
    """A gain times this is the link's path gain."""
    noise_dbm = link_budget.noise_power_dbm(bandwidth_hz, model.noise_dbm_hz, model.noise_figure_db)
    return float(10.0 ** ((noise_dbm - link_budget.ONE_WATT_DBM) / 10.0))


def at_snrs(model: FadingChannel, bandwidth_hz: float | None, snrs_db: Floats) -> FadingChannel:
    """The same link budget without shadowing, at the distances that give these mean SNRs."""
    at_1m_db, at_10m_db = _snrs_at_db(model, bandwidth_hz, np.array([1.0, 10.0]))
    distances_m = 10.0 ** ((at_1m_db - snrs_db) / (at_1m_db - at_10m_db))
    return model.model_copy(update={"distance_m": tuple(distances_m.tolist()), "shadowing_db": 0.0})


def start_fading(
    model: FadingChannel,
    slot_s: float,
    num_users: int,
    bandwidth_hz: float | None,
    keys: Keys,
    per_user: int = 1,
) -> FadingSampler:
    """Drop the users, and let `per_user` links for each fade around its mean."""
    if model.varies_by_episode:
        snrs_db = drop_snrs_db(model, bandwidth_hz, num_users, keys)
    else:
        snrs_db = unshadowed_snrs_db(model, bandwidth_hz)
    if snrs_db.ndim:
        snrs_db = np.repeat(snrs_db, per_user, axis=-1)
    return FadingSampler(model, slot_s, num_users * per_user, 10.0 ** (snrs_db / 10.0), keys)
