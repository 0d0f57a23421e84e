"""The registered ids, each as its differences from the defaults of `Scenario`.

A released id never changes: new dynamics get a new version.
"""

from typing import Any

EPISODE_SLOTS = 1000

_QOS = {
    "min_rate": 1.0,
    "max_power_w": 2.0,
    "charge_limit_j": 1.6,
    "channel": {"min_db": 10.0},
    "harvest": {"floor_j": 1.5},
}
_SOLAR = {
    "slot_s": 3600.0,
    "battery_max_j": 36_000.0,
    "charge_limit_j": 3600.0,
    "harvest": {"kind": "solar"},
    "observe_time_of_day": True,
    "recent_harvest_slots": (24, 168),
}
# One more user costs the others at most log2(1 + 100) − 2 = 4.66 bit/s/Hz, so serving always pays.
_OUTAGE = {"min_rate": 1.0, "floors_raise_power": False, "outage_penalty": 5.0}
_BURSTY = {
    "battery_max_j": 2.0,
    "harvest": {"kind": "markov", "rates": (0.02, 1.0)},
    "recent_harvest_slots": (4, 16),
}
# The cap is 32 dB, so one more user costs the others at most log2(1 + 1585) − 0.6 = 10.03 bit/s/Hz.
_MULTICARRIER = {
    "num_users": 6,
    "subchannels": 3,
    "bandwidth_hz": 1e7,
    "channel": {"distance_m": (200.0, 250.0, 300.0, 350.0, 400.0, 450.0), "noise_figure_db": 9.0},
    "battery_max_j": 4.0,
    "charge_limit_j": 1.5,
    "harvest": {"packet_j": 0.5},
    "min_rate": 0.3,
    "floors_raise_power": False,
    "outage_penalty": 11.0,
}

_FAMILIES: dict[str, tuple[dict[str, Any], str]] = {
    "": ({}, "without minimum rates (the paper's {}-WoR)"),
    "QoS": (_QOS, "with minimum rates that can always be met (the paper's {}-WR)"),
    "Solar": (_SOLAR, "on a year of hourly sunshine"),
    "Outage": (_OUTAGE, "with minimum rates and too little energy to meet them"),
    "Bursty": (_BURSTY, "with a small battery and energy that arrives in bursts"),
}

PRESETS: dict[str, dict[str, Any]] = {}
DESCRIPTIONS: dict[str, str] = {}
for _family, (_changes, _words) in _FAMILIES.items():
    for _access in ("noma", "oma"):
        _id = f"EH{_access.capitalize()}{_family}-v0"
        PRESETS[_id] = {"access": _access, **_changes}
        DESCRIPTIONS[_id] = f"{_access.upper()} {_words.format(_access.upper())}"

PRESETS["EHHybridQoS-v0"] = {"access": "hybrid", **_QOS, "sic_residual": 0.01}
DESCRIPTIONS["EHHybridQoS-v0"] = (
    "NOMA pairs and single users on their own bands, with minimum rates and imperfect SIC"
)
PRESETS["EHMulticarrier-v0"] = {"access": "hybrid", **_MULTICARRIER}
DESCRIPTIONS["EHMulticarrier-v0"] = "six users in pairs on three subchannels, with minimum rates and outages"
# Under this cap one more user costs the others at most log2(1 + 316) − 1 = 7.31 bit/s/Hz. The paper's would
# clip a fifth of the near users' gains.
PRESETS["EHCoop-v0"] = {
    **_OUTAGE,
    "access": "cooperative",
    "min_rate": 0.5,
    "outage_penalty": 7.5,
    "gain_max_db": 25.0,
    "channel": {"snr_db": (18.0, 8.0, 18.0, 8.0)},
}
DESCRIPTIONS["EHCoop-v0"] = "two pairs, in which the near user relays for the far user from its own battery"

_UPLINK = {
    "direction": "uplink",
    "num_users": 6,
    "channel": {"snr_db": (15.0, 13.0, 11.0, 9.0, 7.0, 5.0)},
    "gain_max_db": 25.0,
    "battery_max_j": 1.0,
    "harvest": {"rate": 0.25},
    "observe_arrival": False,
}
PRESETS["EHUplink-v0"] = _UPLINK
DESCRIPTIONS["EHUplink-v0"] = "six devices with their own batteries send to one receiver by NOMA"
# Indoors at 2.4 GHz: a beacon of 3 W brings each device 3 to 13 µW.
PRESETS["EHWirelessPowered-v0"] = {
    "direction": "uplink",
    "harvest_time": "before",
    "harvest": {"kind": "radio", "source_w": 3.0},
    "bandwidth_hz": 2e7,
    "channel": {
        "distance_m": (3.0, 4.0, 5.0, 6.0),
        "path_loss": {"exponent": 2.2, "at_1m_db": 40.0},
        "noise_figure_db": 10.0,
    },
    "slot_s": 0.01,
    "max_power_w": 5e-5,
    "battery_max_j": 2e-6,
    "charge_limit_j": 1e-6,
}
DESCRIPTIONS["EHWirelessPowered-v0"] = (
    "four devices harvest from the base station's radio signal, and then send"
)
PRESETS["EHDeadline-v0"] = {
    **_UPLINK,
    "traffic": {"deadline_slots": 4},
    "max_senders": 3,
    "control": "schedule",
}
DESCRIPTIONS["EHDeadline-v0"] = "six devices on a NOMA uplink deliver packets before their deadlines"
PRESETS["EHAge-v0"] = {
    **_UPLINK,
    "traffic": {"kind": "always"},
    "objective": "age",
    "harvest": {"rate": 0.1},
    "max_senders": 2,
    "control": "schedule",
}
DESCRIPTIONS["EHAge-v0"] = "six devices on a NOMA uplink keep their age of information low"

ENV_IDS = tuple(PRESETS)


def register() -> None:
    import gymnasium as gym

    for env_id in ENV_IDS:
        gym.register(
            env_id,
            entry_point="eh_noma_gym.env:EHEnv",
            vector_entry_point="eh_noma_gym.vector:EHVectorEnv",
            max_episode_steps=EPISODE_SLOTS,
            kwargs={"scenario": env_id},
        )
