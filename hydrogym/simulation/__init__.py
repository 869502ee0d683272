"""Playing the rules: episodes for the environments, replay for policies, and rendering."""
