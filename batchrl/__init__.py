"""Policy evaluation and policy iteration on a batch of transitions, exactly or by SGD.

Prashanth, Korda and Munos, *Concentration bounds for temporal difference learning with linear
function approximation: the case of batch data and uniform sampling*.
"""

from bandits.solvers.checks import DivergenceError
from batchrl.evaluation import batch_td, lstd, pathwise
from batchrl.iteration import Solution, batch_tdq, flspi, lspi, lstdq
from batchrl.transitions import Transitions

__all__ = [
    "DivergenceError",
    "Solution",
    "Transitions",
    "batch_td",
    "batch_tdq",
    "flspi",
    "lspi",
    "lstd",
    "lstdq",
    "pathwise",
]
