"""Playing a task: episodes for the environments, replay for policies, and rendering."""
