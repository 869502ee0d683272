"""A planner's questions: what to do now and why, what changed, how bad it may get, and what if the plant were other."""
