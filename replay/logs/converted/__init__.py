"""The Parquet files that `armchair convert` writes."""
