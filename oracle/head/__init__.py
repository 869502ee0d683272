"""Head, which makes a task non-concave: the programme for one lake, and plans that follow the true factor."""
