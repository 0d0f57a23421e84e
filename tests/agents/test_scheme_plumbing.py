"""A toy scheme with all that a scheme may declare. All power goes to the best of the slot's gains."""

import copy
import math

import numpy as np
import pytest

from eh_noma_agents import LyapunovAgent, benchmark
from eh_noma_agents.core.decision import DecisionRunner
from eh_noma_agents.core.slots import strongest_gain
from eh_noma_gym import Decoder, EHEnv, EHVectorEnv, FadingChannel, UserError, make_scenario, sample_path
from eh_noma_gym.kernels.jit import kernel
from eh_noma_gym.kernels.methods import attachment, kernel_method
from eh_noma_gym.kernels.records import Record
from eh_noma_gym.slot.access import SCHEMES, register_scheme
from eh_noma_gym.slot.interface import BestUse, InfoKey, Links, Projection, Scheme, report_whole
from eh_noma_gym.slot.projection import project_without_floors
from eh_noma_gym.slot.state import MAX_INFO_KEYS, Slot

USERS = 3


class Notes(Record):
    share: float
    best: int
    forgotten: int


@attachment
def tables(slot: Slot) -> Notes:
    raise NotImplementedError


@kernel
def rates(slot, served):
    notes = tables(slot)
    notes.best = slot.gains[: slot.num_gains].argmax()
    for k in range(served.count):
        served.rates[k] = 0.0
    served.rates[0] = notes.share * math.log1p(served.powers_w[: served.count].sum() * slot.gains[notes.best])


@kernel
def report(slot):
    slot.info[0, 0] = slot.gains[tables(slot).best]
    for place in range(slot.num_users):
        report_whole(slot, 1, place, tables(slot).best + place)


@kernel
def best_split(slot, served, power_w):
    for k in range(served.count):
        served.powers_w[k] = power_w / served.count


@kernel
def power_at_price(slot, served, price, high_w):
    return tables(slot).share / price - 1.0 / strongest_gain(slot), math.nan


class Wide(Scheme):
    def __init__(self, name):
        self.name = name

    def gains_per_user(self, rules):
        return (2,) if self.name == "wide" else ()

    def links(self, rules):
        return Links(FadingChannel(snr_db=12.0), 2) if self.name == "linked" else None

    def info_keys(self, rules):
        return InfoKey("best_gain", 1), InfoKey("numbers", rules.num_users, is_whole=True)

    def tables(self, rules):
        table = Notes.table(1)
        table[0].share = 0.5
        return table

    def projection(self, rules):
        return Projection(rates, project_without_floors, report=report)

    def best_use(self, rules):
        return BestUse(best_split, power_at_price)


@pytest.fixture(params=["wide", "linked"])
def scenario(request):
    register_scheme(Wide(request.param))
    yield make_scenario(access=request.param, num_users=USERS)
    del SCHEMES[request.param]


def test_both_faces_show_all_gains_in_their_own_order_and_the_schemes_keys(scenario):
    shape = (USERS, 2) if scenario.access == "wide" else (USERS + 2,)
    path, env, copies = sample_path(scenario, 5, 70), EHEnv(scenario), EHVectorEnv(2, scenario)
    assert path.gains.shape == (70, *shape)
    observation, action = env.reset(seed=5)[0], np.full(1 + USERS, -0.8)
    copies.reset(seed=4)
    for gains in path.gains:
        np.testing.assert_allclose(Decoder(scenario)(observation).gains, gains, rtol=1e-5, atol=1e-6)
        env = copy.deepcopy(env) if gains[0].sum() > 90 else env
        observation, reward, _, _, info = env.step(action)
        infos = copies.step(np.stack([action, action]))[-1]
        np.testing.assert_array_equal(info["gains"], gains)
        assert reward == pytest.approx(0.5 * math.log2(1 + info["power_w"] * gains.max()))
        assert info["best_gain"].tolist() == [gains.max()]
        assert info["numbers"].dtype == np.int64
        assert info["numbers"].tolist() == [gains.argmax() + user for user in range(USERS)]
        for key, value in info.items():
            np.testing.assert_array_equal(infos[key][1], value)
            assert infos[f"_{key}"].all()


def test_every_gain_fades_alone_around_its_own_mean(scenario):
    scenario = scenario.replace(channel={"snr_db": [0, 5, 10]}, gain_max_db=60)
    gains = sample_path(scenario, 0, 20_000).gains.reshape(20_000, -1)
    means_db = [0, 0, 5, 5, 10, 10] if scenario.access == "wide" else [0, 5, 10, 12, 12]
    np.testing.assert_allclose(10 * np.log10(gains.mean(axis=0)), means_db, atol=0.15)
    np.testing.assert_allclose(np.corrcoef(gains.T), np.eye(len(means_db)), atol=0.03)


def test_experts_and_yardsticks_see_all_gains(scenario):
    agents, slots = ["oracle", "lyapunov", "greedy"], 1000
    gains, arrivals_j = sample_path(scenario, 0, slots)
    alone = make_scenario(
        num_users=1, channel=gains.reshape(slots, -1).max(axis=1)[:, None], harvest=arrivals_j
    )
    half, whole = (benchmark(each, agents, slots=slots, seeds=1) for each in (scenario, alone))
    for agent in ("oracle", "greedy"):
        assert 2 * half[agent].sum_rate.mean == pytest.approx(whole[agent].sum_rate.mean, rel=1e-5)


@pytest.mark.parametrize("scenario", ["wide"], indirect=True)
def test_arrays_and_own_models_take_the_shape_and_files_are_refused(scenario):
    values = np.arange(4.0 * USERS * 2).reshape(4, USERS, 2)

    class Own:
        def draw(self, rng, slots, num_users):
            return np.resize(values, (slots, num_users, 2))

    for channel in (values, Own()):
        np.testing.assert_array_equal(sample_path(scenario.replace(channel=channel), 0, 4).gains, values)
    with pytest.raises(UserError, match=r"must be \(slots, num_users=3, 2\)"):
        scenario.replace(channel=values[..., 0])
    with pytest.raises(UserError, match="channel files give one gain for each user"):
        scenario.replace(channel="gains.csv")


@pytest.mark.parametrize("changes", [{"max_group_size": 3}, {"sic_residual": 0.01}, {"subchannels": 2}])
def test_a_scheme_refuses_the_parameters_of_others(changes):
    with pytest.raises(UserError, match=f"{next(iter(changes))} has no effect with access='oma'"):
        make_scenario("EHOma-v0", **changes)


@pytest.mark.parametrize("sizes", [(1,) * (MAX_INFO_KEYS + 1), (1, USERS + 1)])
def test_info_keys_that_do_not_fit_are_refused(sizes, monkeypatch):
    monkeypatch.setitem(SCHEMES, "wide", Wide("wide"))
    monkeypatch.setattr(
        Wide, "info_keys", lambda *_: [InfoKey(f"key{i}", size) for i, size in enumerate(sizes)]
    )
    with pytest.raises(ValueError, match="at most MAX_INFO_KEYS"):
        EHEnv(access="wide", num_users=USERS)


@kernel_method
def forgotten(notes: Notes) -> None: ...


@kernel
def forgetful_rates(slot, served):
    forgotten(tables(slot))


@pytest.mark.parametrize(
    ("projection", "method"),
    [
        (Projection(rates, project_without_floors), "report"),
        (Projection(forgetful_rates, project_without_floors, report=report), "forgotten"),
    ],
)
def test_a_method_that_the_scheme_never_binds_is_refused(projection, method, monkeypatch):
    monkeypatch.setitem(SCHEMES, "wide", Wide("wide"))
    monkeypatch.setattr(Wide, "projection", lambda *_: projection)
    with pytest.raises(
        NotImplementedError, match=f"the scheme 'wide' binds no kernel to the method '{method}'"
    ):
        EHEnv(access="wide", num_users=USERS)


def test_an_agent_that_reaches_an_unbound_method_is_refused():
    with pytest.raises(NotImplementedError, match="this agent binds no kernel to the method"):
        DecisionRunner(make_scenario(), LyapunovAgent.decision, chooses_power=False)
