"""What follows from a solution: the closed form, the value of information, losses and water values."""
