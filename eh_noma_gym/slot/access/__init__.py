"""How the users share power and band. All kernels here take users weakest first and rates in nats."""
