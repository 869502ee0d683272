"""What a model makes of figures that are not its own: those of history, or of another task."""
