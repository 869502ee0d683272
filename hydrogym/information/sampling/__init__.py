"""Draws of the factors that serve an estimate better than plain ones."""
