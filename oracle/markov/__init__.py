"""The solver `markov`: bounds and policies on a chain, without unrolling it."""
