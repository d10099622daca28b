"""The paper's experiments. Each module that `armchair reproduce` names has a function `run`."""
