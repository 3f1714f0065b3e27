"""Ticks to observations."""
