"""From the bytes of a file, whatever holds its table, to a grid of text."""
