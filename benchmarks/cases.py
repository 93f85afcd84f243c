"""Times every shipped case, or those named, from command to exit on one core. See docs/performance.md."""

import os
import sys
import tempfile

from measuring import timed

import fempattern as fp

BUDGETS = {1: 60, 2: 300}
"""Seconds, by the landscape's dimension."""


def main() -> None:
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print("| case | dimension | nodes | steps | seconds | share of its budget |\n" + "|---" * 6 + "|")
    for name in sys.argv[1:] or fp.catalogue().cases:
        with tempfile.TemporaryDirectory() as folder:
            seconds = timed("-m", "fempattern", "run", name, "-o", folder)
            result = fp.open_result(folder)
            dimension, summary = result.landscape.dimension, result.summary
        share = seconds / BUDGETS[dimension]
        print(
            f"| `{name}` | {dimension} | {summary.nodes:,} | {summary.steps:,} | {seconds:.0f} | {share:.0%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
