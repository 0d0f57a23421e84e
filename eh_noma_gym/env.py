"""The single Gymnasium environment."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym

from eh_noma_gym.errors import UserError, unknown_name
from eh_noma_gym.numerics import Floats32
from eh_noma_gym.observation import BATTERY, action_space, observation_space
from eh_noma_gym.render.history import History
from eh_noma_gym.render.renderer import Renderer
from eh_noma_gym.scenario import Scenario, make_scenario
from eh_noma_gym.scenario.caveats import warn_of_caveats
from eh_noma_gym.simulator import Simulator, checked_actions


class EHEnv(gym.Env[Floats32, Any]):
    """An energy-harvesting transmitter that serves K users by NOMA or OMA.

    ## Description

    The model is that of Ashraf, Wang and Vandendorpe (arXiv 1911.08839). In each slot the transmitter
    sees its battery, the users' gains and the energy arriving. It picks a total power and splits it, for
    OMA also the band. The arrival is stored afterwards, so it can be spent from the next slot on.

    ## Action space

    A float32 `Box` in [−1, 1], each entry mapped to [0, 1]. Users are weakest first.

    | entries | meaning |
    |---|---|
    | 1 | total power as a share of `max_power_w` (the whole action with `control="power"`) |
    | K | power weights, normalised to shares; all zero means equal |
    | K, OMA only | band weights, likewise |

    Any action is projected onto the feasible ones. A wrong shape or a NaN raises and changes nothing.

    ## Observation space

    A float32 `Box` in [0, 1].

    | entries | meaning |
    |---|---|
    | 1 | battery as a share of its usable range |
    | 1 | this slot's chargeable arrival as a share of `charge_limit_j` |
    | K | ln(1 + γ) / ln(1 + γ_max), weakest first |
    | K, with unequal floors | each floor as a share of the highest, in the same order |
    | 2, with `observe_time_of_day` | (1 + sin)/2 and (1 + cos)/2 of the time of day |
    | one for each of `recent_harvest_slots` | running mean of the second entry over that many slots |

    ## Reward

    The slot's sum rate in bit/s/Hz, less `outage_penalty` for each user in outage.

    ## Start and end

    The battery starts at `battery_init_j`, or at `options={"battery_j": ...}`. An episode never
    terminates; `gym.make` truncates it after `max_episode_steps`, 1,000 by default.

    ## Rendering

    A frame shows the last 60 slots: battery, arrivals, gains, the split, and rates against their floors.
    Set `render_title` on the unwrapped environment to change its heading. docs/rendering.md has more.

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
        self.scenario = make_scenario(scenario, **parameters)
        warn_of_caveats(self.scenario)
        self.render_mode = render_mode
        self.observation_space = observation_space(self.scenario)
        self.action_space = action_space(self.scenario)
        self._action_shape = self.action_space.shape
        self._splits_band = self.scenario.splits_band
        self._simulator = Simulator(self.scenario, 1)
        self.render_title: str | None = None
        self._history: History | None = None
        self._renderer = Renderer(self.scenario)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        super().reset(seed=seed)
        observations = self._simulator.reset([self.np_random], options)
        if self.render_mode is not None:
            share = float(observations[0, BATTERY])
            self._history = History(self.scenario.battery_min_j + share * self.scenario.capacity_j)
            if self.render_mode == "human":
                self.render()
        return observations[0], {}

    def step(self, action: Any) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        observations, totals, gains, per_user, outage = self._simulator.step(
            checked_actions(action, self._action_shape)[None]
        )
        reward, sum_rate, power_w, battery_j, arrival_j, harvested_j, wasted_j, leaked_j = (
            totals.ravel().tolist()
        )
        info = {
            "sum_rate": sum_rate,
            "power_w": power_w,
            "battery_j": battery_j,
            "arrival_j": arrival_j,
            "harvested_j": harvested_j,
            "wasted_j": wasted_j,
            "leaked_j": leaked_j,
            "gains": gains[0],
            "rates": per_user[0, 0],
            "powers_w": per_user[1, 0],
            "outage": outage[0],
        }
        if self._splits_band:
            info["band_shares"] = per_user[2, 0]
        if self._history is not None:
            self._history.add(info)
            if self.render_mode == "human":
                self.render()
        return observations[0], reward, False, False, info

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
