"""From series and a plant file to a task, and from real years to a course of that task."""
