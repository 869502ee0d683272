"""Inflow forecasts: when each figure was issued, what time it is for, and which series are a river's members."""
