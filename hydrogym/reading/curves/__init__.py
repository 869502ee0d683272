"""Forward curves: which days each price is for."""
