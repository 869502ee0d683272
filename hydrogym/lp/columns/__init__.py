"""The groups of columns from which `hydrogym.lp.stage` builds the LP of a period."""
