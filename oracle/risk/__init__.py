"""Solving under a measure of risk: the choice of solver, the tree, and the searches on a chain."""
