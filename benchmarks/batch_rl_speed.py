"""One policy evaluation on traffic features: LSTDQ on BLAS against 500 steps of batchTDQ.

Needs the extra `traffic`. The batches are moments of a simulated 7x9 grid, put side by side.
"""

import argparse
import time

from threadpoolctl import threadpool_limits

from armchair.paper.findings import cell
from armchair.paper.traffic import GRIDS
from armchair.paper.traffic_speed import compare
from batchrl.traffic import control, roads


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=10_000, help="T")
    parser.add_argument(
        "--one-core",
        action="store_true",
        help="keep BLAS to one core and count CPU time, which suits a busy machine",
    )
    options = parser.parse_args()
    with roads.build(GRIDS[0]) as network:
        moments = control.explore(network, control.EPISODE, seed=0)

    print(
        "| d | LSTDQ, ms | batchTDQ, ms | Ratio | Paper's | Error, % | Steps to 5% | Ratio there |"
    )
    print("|---:" * 8 + "|")
    clock = time.process_time if options.one_core else time.perf_counter
    with threadpool_limits(1 if options.one_core else None):
        for grid in GRIDS:
            districts = grid.junctions // GRIDS[0].junctions
            row = compare(control.side_by_side(moments, districts, options.samples, 0), clock)
            print(f"| {' | '.join(map(cell, row.values()))} |", flush=True)


if __name__ == "__main__":
    main()
