"""What only a scenario with relays has: their parameters and their caveats."""
