"""Fit a Markov chain of regimes, price levels and inflow levels."""
