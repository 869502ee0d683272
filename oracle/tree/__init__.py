"""The solver `tree`: our own exact methods along a scenario tree."""
