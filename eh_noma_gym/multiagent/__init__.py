"""The PettingZoo environment, in which each battery has an agent."""
