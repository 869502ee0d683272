"""What the manager sees and infers. It takes a system and a process, and knows nothing of tasks."""
