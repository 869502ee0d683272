"""Units and currencies: their sizes, and which of them a file states."""
