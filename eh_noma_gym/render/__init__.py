"""Pictures and text of an episode's recent slots. Only `dashboard`, `panels` and `window` need matplotlib."""
