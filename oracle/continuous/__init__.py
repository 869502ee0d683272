"""The solver `continuous`: a policy and a statistical dual bound on factors. docs/continuous.md has the argument."""
