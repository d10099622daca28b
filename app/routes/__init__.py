"""The HTTP API. Routes translate between HTTP and `app.service`, and hold no logic."""
