"""The agents. `registry.make_agent` builds them by name."""
