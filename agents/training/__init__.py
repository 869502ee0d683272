"""Making a learner learn: the training loop, cloning, and datasets for offline RL."""
