"""The built-in release rules, which learn nothing."""
