"""Copies of a scenario that advance in step, and what they show of themselves."""
