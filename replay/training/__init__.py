"""Fits a policy to a whole log, says what it is worth, and explains it."""
