"""The generated solver against scipy's BVLS on random problems. Exit status 1 on a miss."""

from __future__ import annotations

import argparse
import collections
import sys

import numpy as np
import random_qps

from faultfit.firmware_sim import qp
from faultfit.generated_c._core import lib
from faultfit.model.reference.qp import least_squares

TOLERANCE = 1e-9  # of the squared mismatch at x = 0


def main() -> int:
    """Solve each problem cold and from a random face, and print the worst of each kind."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()

    rng = np.random.default_rng(args.seed)
    results = collections.defaultdict(list)
    for problem in random_qps.problems(args.count, args.seed):
        a, b = problem.a, problem.b
        _, least = least_squares(a, b, problem.upper)
        for start in (None, (int(rng.integers(32)), int(rng.integers(32)))):
            found = qp.solve(*problem.qp, start)
            # The objective that the solver reports also carries the rounding of h = a'a.
            values = np.array([np.sum((a @ found.x - b) ** 2), b @ b + 2 * found.objective])
            off = np.abs(values - least) / (b @ b or 1)
            results[problem.kind].append((*off, found.iterations, found.status != qp.Exit.SOLVED))

    print(f"{args.count:,} problems, each solved twice. The cap is {lib.FAULTFIT_QP_CAP}.\n")
    print("| Kind | Error at x | As reported | Mean iterations | Most | Capped or refused |")
    print("|---" * 6 + "|")
    failed = False
    for kind, rows in results.items():
        errors, reported, iterations, unsolved = np.array(rows).T
        print(
            f"| {kind} | {errors.max():.1e} | {reported.max():.1e} | {iterations.mean():.1f} "
            f"| {iterations.max():.0f} | {unsolved.sum():.0f} |"
        )
        failed |= bool(unsolved.any() or not errors.max() <= TOLERANCE)
    return failed


if __name__ == "__main__":
    sys.exit(main())
