"""A period as a linear program: its one statement, that statement over a tree, and a simplex method for one period."""
