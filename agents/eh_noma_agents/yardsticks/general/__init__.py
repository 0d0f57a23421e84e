"""The general solver: it knows no scheme and no objective, and only calls the environment's transition."""
