"""Rollouts, statistics, and the tables and figures made from them."""
