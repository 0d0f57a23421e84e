"""Trained policies, and the loading of users' own models."""
