"""What is true whoever looks: the dam system, its rules, the process and the tree."""
