"""Logs with a row per event and named columns: CSV, JSON Lines, Parquet and frames."""
