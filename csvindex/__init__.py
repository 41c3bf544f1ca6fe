"""Compressed main-memory indexes over raw CSV files."""

__version__ = "0.1.0"
