"""A lake that stands alone: its outlets, the worth of its water as a function of the level, and its programme."""
