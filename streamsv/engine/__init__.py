"""Symbols to filters, and estimates to records. Synchronous and deterministic."""
