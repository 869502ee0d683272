"""A task set beside what really happened: its dates, real years, real levels, and the situation today."""
