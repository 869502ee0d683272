"""Errors, limits, files, YAML, text, arrays and compilation. Nothing here knows of dams."""
