"""What `armchair serve` runs: the API and the console as one application, and its processes."""
