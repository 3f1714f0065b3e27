"""Estimation from a whole history at once."""
