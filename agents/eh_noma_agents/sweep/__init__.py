"""A grid of scenarios, agents and training seeds from one TOML file."""

from eh_noma_agents.sweep.runner import SweepSummary, list_jobs, run_sweep

__all__ = ["SweepSummary", "list_jobs", "run_sweep"]
