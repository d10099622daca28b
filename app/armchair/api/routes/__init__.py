"""Routes translate between HTTP and `armchair.service`, and hold no logic."""
