"""The NOMA uplink with traffic as one small problem for each device: the upper bound, and `index`."""
