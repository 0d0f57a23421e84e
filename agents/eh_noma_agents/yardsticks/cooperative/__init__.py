"""`optimal` for one pair of users: dynamic programming over two batteries."""
