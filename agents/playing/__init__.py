"""Between policies and the environment: adapters for users' agents, and rollouts."""
