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
from eh_noma_gym.slot.reward import Reward
from eh_noma_gym.support.errors import UserError, check_whole_number, unknown_name

# Results are handed out as views into arrays for many steps, which is faster than an array for each.
_USERS_PER_ALLOCATION = 3000


class EHEnv(BaseEnv, gym.Env[Floats32, Any]):
    """A transmitter that runs on harvested energy and sends to K users. `gym.make` makes it.

    The users share the band by non-orthogonal or orthogonal multiple access (NOMA or OMA). The model is that
    of Ashraf, Wang and Vandendorpe (arXiv 1911.08839). In each time slot, the agent sees the battery, the
    energy that arrives and the users' channel gains. It chooses a total power and divides it among the users.
    The arrival is stored afterwards, so it can be spent from the next slot on.

    This text describes the downlink with the default parameters. docs/environment.md has the details. The
    uplink, packet traffic, hybrid access and cooperation have other spaces, which their own pages describe.

    ## Action space

    The action is a float32 `Box` between −1 and 1. Each entry is mapped to the range from 0 to 1. The users
    are sorted, with the weakest gain first.

    | entries | meaning |
    |---|---|
    | 1 | the total power, as a share of `max_power_w` |
    | K | a weight for each user's power; if all are 0, the shares are equal |
    | K, under OMA | a weight for each user's part of the band |

    The parameter `control` offers other actions, such as the total power alone or discrete power levels. The
    environment replaces any action by a similar one that meets the constraints.

    ## Observation space

    The observation is a float32 `Box` between 0 and 1.

    | entries | meaning |
    |---|---|
    | 1 | the battery level, as a share of its usable range |
    | 1 | the arrival that the battery could store, as a share of `charge_limit_j` |
    | K | each gain γ as ln(1 + γ) / ln(1 + γ_max), with the weakest first |

    More entries follow if the users have different minimum rates or weights, and with `observe_time_of_day`
    or `recent_harvest_slots`.

    ## Reward

    The reward is the sum of the users' rates in bit/s/Hz, minus `outage_penalty` for each user who misses its
    minimum rate. The parameters `objective`, `rate_weights` and `reward` change it.

    ## Start and end

    The battery starts at `battery_init_j`. An episode never terminates. `gym.make` truncates it after
    `max_episode_steps` slots, which is 1,000 by default.

    Args:
        scenario: An id, a `Scenario` or its dict.
        render_mode: None, "rgb_array", "ansi" or "human". See `render`.
        **parameters: The parameters of the scenario to change. docs/parameters.md lists them.

    Examples:
        >>> env = EHEnv("EHNoma-v0", num_users=2, channel=[[2.0, 20.0]])
        >>> observation, _ = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step([0.0, 0.6, -0.6])
        >>> round(info["power_w"], 3), round(reward, 3)
        (0.5, 2.322)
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
        self._has_overheads = self.scenario.has_overheads
        self._layout, self._reward = ResultLayout(self.scenario), checked_reward(self.scenario)
        self._place = self._places = max(_USERS_PER_ALLOCATION // self.scenario.num_users, 32)

    @property
    def spec(self) -> EnvSpec | None:
        return getattr(self, "_spec", None)  # `vars` would slow every later look-up of an attribute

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
        """Start an episode.

        Args:
            seed: It fixes the gains and the arrivals of this episode and of the following ones.
            options: "battery_j" sets the battery level for this episode ("batteries_j" on the uplink).
                "parameters" is a dict of parameters to change from this episode on. They must not change the
                spaces.

        Returns:
            The first observation, and an empty dict.
        """
        super().reset(seed=seed)
        observations = self._start_episode([self.np_random], options)
        if self.render_mode is not None:
            self._history = History(Decoder(self.scenario)(observations[0]).battery_j)
            if self.render_mode == "human":
                self.render()
        return observations[0], {}

    def step(self, action: Any) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        """Simulate one time slot.

        Args:
            action: An element of the action space. A wrong shape or a NaN raises an error and changes
                nothing.

        Returns:
            The next observation, the reward, False, False and `info`. The dict `info` describes the slot in
            physical units, and its users are not sorted. docs/environment.md lists its keys.
        """
        place = self._place
        if place == self._places:
            self._results, place = self._layout.new(self._places), 0
            self._views, self._added_views = self._layout.views_of_each_place(self._results)
        observation, gains = self._simulator.step(action, self._results, place)
        self._place = place + 1
        totals, rates, powers_w, outage = next(self._views)
        reward, sum_rate, power_w, battery_j, arrival_j, harvested_j, wasted_j, leaked_j, drawn_w = (
            totals.tolist()
        )
        info = {
            "sum_rate": sum_rate,
            "power_w": power_w,
            "battery_j": battery_j,
            "arrival_j": arrival_j,
            "harvested_j": harvested_j,
            "wasted_j": wasted_j,
            "leaked_j": leaked_j,
            "gains": gains,
            "rates": rates,
            "powers_w": powers_w,
            "outage": outage,
        }
        if self._has_overheads:
            info["drawn_w"] = drawn_w
        for name, views in self._added_views:
            info[name] = next(views)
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
        """Copy the environment for a planner. Unlike `copy.deepcopy`, this does not reveal the true future.

        Args:
            seed: The copy draws its later slots from this seed.

        Returns:
            A copy with the same state and the same present slot.
        """
        check_whole_number("seed", seed, 0)
        generator, _ = seeding.np_random(int(seed))
        forked = self._forked([generator], {id(self._renderer): Renderer(self.scenario)})
        forked.np_random = generator
        return forked

    def render(self) -> Any:
        """Draw the last 60 slots. The attribute `render_title` sets the heading. docs/rendering.md has more.

        Returns:
            Under "rgb_array", a uint8 picture with the shape (640, 800, 3). Under "ansi", text. Under
            "human", None: `reset` and `step` then draw in a window, or print the text if there is no screen.
        """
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
        """Close the window, if one is open."""
        self._renderer.close()
