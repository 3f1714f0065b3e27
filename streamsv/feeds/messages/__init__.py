"""JSON messages to ticks: the native layout, the vendors' and the user's own."""
