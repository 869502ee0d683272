"""Making agents learn: training, cloning, and datasets for offline RL."""
