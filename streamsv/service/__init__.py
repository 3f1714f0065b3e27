"""The asyncio loop, the connector protocols, metrics and health."""
