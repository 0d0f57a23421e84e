"""Channels and harvests. Each draws blocks of slots ahead of time, for many copies at once."""
