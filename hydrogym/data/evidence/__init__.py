"""What was known at a moment: prices, inflows, levels, forward curves and forecasts."""
