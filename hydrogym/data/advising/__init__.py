"""The situation that advice is for: today's levels, figures, forecasts and past flows, and what is left of the task."""
