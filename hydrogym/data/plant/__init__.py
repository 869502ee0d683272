"""A plant in engineers' units and by the calendar, and its way into a task and back."""
