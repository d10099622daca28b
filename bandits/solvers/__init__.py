"""Least-squares solvers: exact, and by SGD on uniformly drawn samples."""
