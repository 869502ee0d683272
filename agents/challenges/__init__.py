"""Open problems with fixed test sets: unseen rivers, short histories and a changing climate."""
