"""Where a log comes from: paths, streams and frames, and the text of a file."""
