"""The best long-run reward of a small Markov decision process, independently of our solvers."""

import itertools

import numpy as np
from scipy.optimize import linprog


def best_gain(states, actions, outcomes):
    """The linear programme over the shares of time. `outcomes` gives (chance, reward, next state)."""
    pairs = list(itertools.product(states, actions))
    rewards, flows = np.zeros(len(pairs)), np.zeros((len(states) + 1, len(pairs)))
    for column, (state, action) in enumerate(pairs):
        flows[states.index(state), column] = flows[-1, column] = 1.0
        for chance, reward, following in outcomes(state, action):
            rewards[column] += chance * reward
            flows[states.index(following), column] -= chance
    return -linprog(-rewards, A_eq=flows, b_eq=np.eye(len(flows))[-1]).fun
