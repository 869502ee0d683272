"""The release that this is. The build reads it from here, and results carry it."""

__version__ = "0.3.0"
