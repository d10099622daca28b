"""Contextual-bandit policies."""
