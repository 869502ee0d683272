"""The true values of observations and actions."""
