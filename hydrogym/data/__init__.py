"""Fit a task to price and inflow history."""
