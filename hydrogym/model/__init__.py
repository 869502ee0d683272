"""What is true whoever looks: the dam system, its physics and operating rules, the process and the tree."""
