"""Models that are fitted to a whole log at once: of rewards, of propensities, and policies."""
