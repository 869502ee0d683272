"""Find a series in a grid of cells, in three steps: the table, the time of each figure, and the column."""
