"""The compiled loops that all kinds of policy share."""
