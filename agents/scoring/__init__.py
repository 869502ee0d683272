"""Finding the agent that a user means, and measuring it against the bound or on history."""
