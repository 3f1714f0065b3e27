"""Markov chain samplers. Each is a `Chain`, and `sampling` runs several until they agree."""
