"""Sums of weighted rewards, and the intervals and comparisons that follow from them."""
