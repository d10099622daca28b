"""Runs policies over a log: side by side as it is read, or one to a task from a recording."""
