"""What experts, yardsticks and learned agents share."""
