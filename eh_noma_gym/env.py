"""The single Gymnasium environment."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils import seeding

from eh_noma_gym.kernels.numerics import Floats32
from eh_noma_gym.render.history import History
from eh_noma_gym.render.renderer import Renderer
from eh_noma_gym.scenario import Scenario
from eh_noma_gym.simulation.base_env import BaseEnv
from eh_noma_gym.simulation.observation import Decoder, action_space, observation_space
from eh_noma_gym.simulation.outputs import ResultLayout
from eh_noma_gym.simulation.reward import BatchInfo
from eh_noma_gym.simulation.simulator import checked_reward
from eh_noma_gym.slot.results import PER_USER, TOTALS
from eh_noma_gym.slot.reward import Reward
from eh_noma_gym.support.errors import UserError, check_whole_number, unknown_name

# Results are handed out as views into arrays for many steps, which is faster than an array for each.
_USERS_PER_ALLOCATION = 1024


class EHEnv(BaseEnv, gym.Env[Floats32, Any]):
    """An energy-harvesting transmitter that serves K users by NOMA, OMA or a hybrid of the two.

    With direction="uplink" the users send instead, each from a battery of its own, and `traffic=` gives each
    a queue of packets. docs/uplink.md and docs/traffic.md have those spaces and rewards. The sections below
    describe the downlink without traffic.

    ## Description

    The model is that of Ashraf, Wang and Vandendorpe (arXiv 1911.08839). In each slot the transmitter
    sees its battery, the users' gains and the energy arriving. It picks a total power and splits it, for
    OMA also the band. The arrival is stored afterwards, so it can be spent from the next slot on.

    ## Action space

    A float32 `Box` in [−1, 1], each entry mapped to [0, 1]. Users are weakest first.

    | entries | meaning |
    |---|---|
    | 1 | total power as a share of `max_power_w` |
    | K | power weights, normalised to shares; all zero means equal |
    | K, OMA and flat hybrid | band weights, likewise |
    | K, hybrid only | each user's group or subchannel, by equal bins; docs/hybrid.md has more |

    With another `control` the best split is applied, and the action is the first entry alone ("power"), a
    `Discrete` power level ("levels") or a price of power ("price"). With "user_levels" it is
    `MultiDiscrete`: one power level for each user.

    Under access="cooperative" there is a battery for each pair too: docs/cooperation.md has those spaces.

    Any action is projected onto the feasible ones. A wrong shape or a NaN raises and changes nothing.

    ## Observation space

    A float32 `Box` in [0, 1].

    | entries | meaning |
    |---|---|
    | 1 | battery as a share of its usable range |
    | 1 | this slot's chargeable arrival, or the last one's, as a share of `charge_limit_j` |
    | K | ln(1 + γ) / ln(1 + γ_max), weakest first; on N subchannels K × N, in the users' own order |
    | K, with unequal floors | each floor as a share of the highest, in the same order |
    | K, with unequal weights | each of `rate_weights`, likewise |
    | 2, with `observe_time_of_day` | (1 + sin)/2 and (1 + cos)/2 of the time of day |
    | one for each of `recent_harvest_slots` | running mean of the second entry over that many slots |

    ## Reward

    The slot's sum rate in bit/s/Hz (or its weighted sum, or its least rate), less `outage_penalty` for each
    user in outage. `reward=` replaces it with your own function of `info`.

    ## Start and end

    The battery starts at `battery_init_j`, or at `options={"battery_j": ...}`. An episode never
    terminates; `gym.make` truncates it after `max_episode_steps`, 1,000 by default.
    `options={"parameters": {...}}` changes parameters from this episode on, if the spaces stay the same.

    ## Rendering

    A frame shows the last 60 slots: battery, arrivals, gains, the split, and rates against their floors.
    With traffic it shows queues and collisions. Set `render_title` on the unwrapped environment to change its
    heading. docs/rendering.md has more.

    | `render_mode` | `render()` |
    |---|---|
    | `"rgb_array"` | returns a uint8 picture of shape (640, 800, 3) |
    | `"ansi"` | returns text |
    | `"human"` | is called by `reset` and `step`; draws in a window or, without a screen, prints the text |

    ## Arguments

    `scenario` is an id, a `Scenario` or its dict. Every further keyword replaces one of its parameters.
    docs/environment.md lists them, and the keys of `info`.
    """

    metadata = {"render_modes": ["rgb_array", "human", "ansi"], "render_fps": 8}  # noqa: RUF012

    def __init__(
        self,
        scenario: str | Scenario | Mapping[str, Any] = "EHNoma-v0",
        render_mode: str | None = None,
        **parameters: Any,
    ) -> None:
        if render_mode is not None and render_mode not in self.metadata["render_modes"]:
            raise unknown_name("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        self.render_title: str | None = None
        self._history: History | None = None
        self._start_simulator(scenario, parameters, ())
        self.observation_space = observation_space(self.scenario)
        self.action_space = action_space(self.scenario)

    def _adopt_scenario(self) -> None:
        if hasattr(self, "_renderer"):
            self.close()
        self._renderer: Renderer = Renderer(self.scenario)
        self._splits_band, self._has_overheads = self.scenario.splits_band, self.scenario.has_overheads
        self._layout, self._reward = ResultLayout(self.scenario), checked_reward(self.scenario)
        self._place = self._places = max(_USERS_PER_ALLOCATION // self.scenario.num_users, 32)

    @property
    def spec(self) -> EnvSpec | None:
        return vars(self).get("_spec")

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        """A lambda among its keywords could not be pickled, and asking a subprocess for it would end that."""
        if spec is not None and callable(spec.kwargs.get("reward")):
            spec = replace(spec, kwargs={**spec.kwargs, "reward": Reward.of(spec.kwargs["reward"])})
        self._spec = spec

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._place = self._places  # a copy of a view is a view no more

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        super().reset(seed=seed)
        observations = self._start_episode([self.np_random], options)
        if self.render_mode is not None:
            self._history = History(Decoder(self.scenario)(observations[0]).battery_j)
            if self.render_mode == "human":
                self.render()
        return observations[0], {}

    def step(self, action: Any) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        place = self._place
        if place == self._places:
            self._results = results = self._layout.new(self._places)
            per_user, place = results.per_user[: len(PER_USER)], 0
            self._views = results.totals[: len(TOTALS)].T, *per_user, results.outage
            self._added_views = tuple(self._layout.added_info(results).items())
        observation, gains = self._simulator.step(action, self._results, place)
        self._place = place + 1
        totals, rates, powers_w, band_shares, outage = self._views
        values = totals[place].tolist()
        reward, sum_rate, power_w, battery_j, arrival_j, harvested_j, wasted_j, leaked_j, drawn_w = values
        info = {
            "sum_rate": sum_rate,
            "power_w": power_w,
            "battery_j": battery_j,
            "arrival_j": arrival_j,
            "harvested_j": harvested_j,
            "wasted_j": wasted_j,
            "leaked_j": leaked_j,
            "gains": gains,
            "rates": rates[place],
            "powers_w": powers_w[place],
            "outage": outage[place],
        }
        if self._splits_band:
            info["band_shares"] = band_shares[place]
        if self._has_overheads:
            info["drawn_w"] = drawn_w
        if self._added_views:
            for name, values in self._added_views:
                info[name] = values[place]
        if self._reward is not None:
            reward = self._reward(
                BatchInfo(self._layout, self._results, gains, slice(place, place + 1)), 1
            ).item()
        if self._history is not None:
            self._history.add(info)
            if self.render_mode == "human":
                self.render()
        return observation, reward, False, False, info

    def fork(self, seed: int) -> Self:
        """A copy in the same state and with the same present slot, whose future is drawn anew from `seed`.

        It is for planners: `copy.deepcopy` would show them the true future.
        """
        check_whole_number("seed", seed, 0)
        generator, _ = seeding.np_random(int(seed))
        forked = self._forked([generator], {id(self._renderer): Renderer(self.scenario)})
        forked.np_random = generator
        return forked

    def render(self) -> Any:
        if self.render_mode is None:
            gym.logger.warn('render() draws nothing: pass render_mode="rgb_array", "human" or "ansi" to make')
            return None
        if self._history is None:
            raise UserError("call reset() before render()")
        title = self.render_title or (self.spec.id if self.spec else self.scenario.access.upper())
        if self.render_mode == "human":
            return self._renderer.show(self._history, title, self.metadata["render_fps"])
        draw = self._renderer.text if self.render_mode == "ansi" else self._renderer.picture
        return draw(self._history, title)

    def close(self) -> None:
        self._renderer.close()
