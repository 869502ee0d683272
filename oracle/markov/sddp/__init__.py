"""Stochastic dual dynamic programming. `method.py` drives it, and the rest are its kernels and their arrays."""
