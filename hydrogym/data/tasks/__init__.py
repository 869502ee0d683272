"""Make the task of a plant, a model, what was known, and some periods."""
