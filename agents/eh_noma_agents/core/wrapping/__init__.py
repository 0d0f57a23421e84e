"""Environments as users pass them: under Gymnasium's or stable-baselines3's wrappers, subclassed or batched.

`layers` looks at them, `copying` and `repeated` make one playable copy, `driver` plays it, and `env_setup` is
what the rest of the package holds. `members` gives each agent of a team an environment of its own.
Nothing here steps or changes the user's own environment.
"""
