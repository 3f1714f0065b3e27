"""The bytes of a file or pipe to ticks.

A `survey` of the first lines, or of as many as it takes, gives a `plan`. `stream` then reads
every line by it.
"""
