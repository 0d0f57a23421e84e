"""The oracle of the uplink."""
