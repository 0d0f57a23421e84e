"""What policies are measured against: the best causal policy and the offline optimum."""
