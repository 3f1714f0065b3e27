"""Ticks to observations.

`screen` holds back doubtful ticks, and `series` orders and samples the rest. On intraday
data, `intraday` adds what is known of each return beforehand. docs/ticks.md explains it all.
"""
