"""Online methods, behind the one protocol in `protocol`."""
