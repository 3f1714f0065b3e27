"""Commands and configuration.

Each command imports the heavy packages only when it runs, so that `--help` is quick.
"""
