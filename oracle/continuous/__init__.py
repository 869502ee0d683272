"""The solver `continuous`: a policy and a statistical dual bound on factors. See docs/continuous.md."""
