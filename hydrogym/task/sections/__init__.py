"""The sections of a task file, each turned into checked arrays."""
