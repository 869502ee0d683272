"""Fit a model of prices and inflows to history, and infer from real figures by it."""
