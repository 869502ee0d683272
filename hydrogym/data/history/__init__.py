"""Real years for backtests: their prices, inflows, levels and rules, and what agents saw of them."""
