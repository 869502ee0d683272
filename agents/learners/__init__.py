"""What can learn: each learner, its settings, and the run folder that keeps it."""
