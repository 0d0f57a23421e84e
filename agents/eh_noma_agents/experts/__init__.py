"""Rules that are written down: the paper's policy, its relatives and the baselines."""
