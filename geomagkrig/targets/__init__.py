"""Compact sources, fitted to the readings."""
