"""Variants of a plant, laid out as tasks that meet the same weather and start from the same water."""
