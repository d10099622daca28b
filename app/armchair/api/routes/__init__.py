"""The HTTP API. Routes translate between HTTP and `armchair.service`, and hold no logic."""
