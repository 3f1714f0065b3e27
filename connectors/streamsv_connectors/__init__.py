"""Transports for streamsv, which finds them by URL scheme through entry points."""
