"""Plans on separate paths, where the LP is a flow through a network of places and times."""
