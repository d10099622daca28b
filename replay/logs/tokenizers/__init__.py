"""Compiled splitters of text, where Polars has no reader or a slower one."""
