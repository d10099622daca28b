"""The ways to put a policy through a run of events: compiled, in Python, or from a column."""
