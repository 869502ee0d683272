"""Trained agents at rest: the learners' settings, and run folders."""
