"""Resample-move over the parameters, with a deterministic filter inside each particle.

`inner` filters the state for given parameters, `cloud` holds the particles and
`tracking` summarises them. `history` keeps what fresh particles must learn, and
`method` decides when to draw them. docs/methods.md explains the whole.
"""
