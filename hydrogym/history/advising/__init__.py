"""The situation that advice is for: today's levels, figures and past flows, and what is left of the task."""
