"""Vowpal Wabbit's formats: single-line, multi-line and DSJSON."""
