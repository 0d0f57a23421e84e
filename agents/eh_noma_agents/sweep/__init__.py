"""Sweeps: one TOML file runs agents on every combination of some parameter values."""

from eh_noma_agents.sweep.runner import SweepSummary, list_jobs, run_sweep

__all__ = ["SweepSummary", "list_jobs", "run_sweep"]
