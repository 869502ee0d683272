"""Fit a model of prices and inflows to history and to the market."""
