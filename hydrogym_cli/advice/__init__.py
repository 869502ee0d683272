"""How advice is put to a planner: its sentences, its tables and its page."""
