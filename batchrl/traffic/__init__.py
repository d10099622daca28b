"""Traffic-signal control on grids of junctions, simulated by SUMO (the extra `traffic`)."""
