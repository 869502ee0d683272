"""From an exported file to a series or to scenarios. Nothing here knows of tasks."""
