"""The HTTP API: its routes, and the guard that every request passes first."""
