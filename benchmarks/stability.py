"""Times the papers' stability maps, and modes on a fine mesh, from command to exit on one core."""

import os
import tempfile

from measuring import timed

BUDGET = 60
"""Seconds."""
TAXIS = "stability taxis-stationary --vary gamma_u=0:50 --vary gamma_v=0:12"
LATTICE = {"mu_u": "0.05:1", "mu_v": "0.05:10", "kappa_u": "0.2:2", "l": "0.2:3", "q": "1:8"}
COMMANDS = [
    "stability stripes --vary d1=0.005:0.05 --vary K=1.5:4",
    "stability tanner-1d --vary Q=0.4:0.7 --vary S=0.02:0.5",
    *(f"stability seasonal-1d --vary rho=0.45:0.7 --vary D1=1:50 --set T={length}" for length in (1, 1.3)),
    *(f"{TAXIS} --set sigma={width}" for width in (0, 0.5, 1, 2)),
    *(f"stability patchy-lattice --set q=1.8 --vary {name}={span}" for name, span in LATTICE.items()),
    # Each has just over 100,000 unknowns.
    "modes reserve --set domain.resolution=0.104",
    "modes island-pattern --set domain.resolution=0.148",
]


def main() -> None:
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    print("| command | seconds | share of a minute |\n|---|---|---|")
    for command in COMMANDS:
        with tempfile.TemporaryDirectory() as folder:
            seconds = timed("-m", "fempattern", *command.split(), "-o", folder)
        print(f"| `{command}` | {seconds:.0f} | {seconds / BUDGET:.0%} |", flush=True)


if __name__ == "__main__":
    main()
