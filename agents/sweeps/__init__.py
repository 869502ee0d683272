"""Sweeps over tasks, agents and seeds."""
