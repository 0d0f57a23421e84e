"""The physics of one slot: the battery, the access schemes, the controls and the transition."""
