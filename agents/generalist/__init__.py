"""The agent `generalist`, as it plays: one network for all rivers. `agents/learners/generalist.py` trains it."""
