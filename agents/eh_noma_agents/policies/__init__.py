"""Holds the path under which `PowerAgent` was first documented."""
