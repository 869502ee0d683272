"""The built-in agents that learn nothing: heuristics, and planning on a forecast."""
