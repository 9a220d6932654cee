"""A power-line protection relay with no set-points."""

__version__ = "0.1.0"
