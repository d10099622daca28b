"""One file for each kind of policy: its settings, its formula and an example."""
