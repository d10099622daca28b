"""From Polars frames to the arrays that kernels take, and back."""
