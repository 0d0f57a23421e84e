"""The experts' decisions with traffic. Each ranks the users, and `controls.express` makes the action."""
