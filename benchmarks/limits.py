"""Whether time and memory grow in proportion, from a usual size to ten times it: `make bench-limits`.

Each size runs in a process of its own, after a small run has paid for the imports and filled the caches.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import fempattern as fp

LINE = 'domain = { shape = "interval", bounds = [0, 1], cells = 50 }\ntime.end = 1\n'


def load(text: str) -> fp.Case:
    Path("case.toml").write_text(text)
    return fp.load("case.toml")


def run(case: fp.Case) -> None:
    fp.run(case, "out", overwrite=True)


def decay(reaction: str) -> str:
    return f'{LINE}species.u = {{ reaction = "{reaction}", diffusion = 1, initial = "1 + x" }}\n'


def parameters(count: int) -> None:
    chain = "".join(f'parameters.p{k + 1} = "p{k}*0.999 + x/{k + 1000}"\n' * (k % 10 > 0) for k in range(count))
    run(load(decay("-p1*u") + chain + "".join(f"parameters.p{k + 1} = 1\n" for k in range(0, count, 10))))


def expression(terms: int) -> None:
    run(load(decay("".join(f"-u/({k + terms}+u)" for k in range(terms)))))


def nesting(depth: int) -> None:
    run(load(decay("-" + "sin(1+u*" * depth + "u" + ")" * depth)))


def definitions(count: int) -> None:
    parts = "".join(f'definitions.d{k} = "u/({k + count} + u)"\n' for k in range(count))
    run(load(decay("".join(f"-d{k}" for k in range(count))) + parts))


def nodes(count: int) -> None:
    side = round(count**0.5)
    domain = {"shape": "rectangle", "bounds": [[0, side / 4]] * 2, "cells": [side, side]}
    run(fp.load("stripes", {"domain": domain, "time.end": 20, "output.every": 10}))


def frames(count: int) -> None:
    run(load(decay("-u") + f"output.every = {1 / count}\n"))


def members(count: int) -> None:
    case = load('parameters.r = 1\nspecies.u = { reaction = "r*u*(1 - u)", initial = 0.1 }\ntime.end = 20\n')
    fp.sweep(case, "out", vary={"r": (1, 2, count)}, overwrite=True, jobs=1)


USUAL: dict[Callable[[int], None], int] = {
    parameters: 500,
    expression: 50,
    nesting: 3,
    definitions: 50,
    nodes: 40_000,
    frames: 1000,
    members: 100,
}


def busy() -> float:
    """Processor seconds, the compiler's included."""
    return sum(os.times()[:4])


def peak() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def measure(name: str, size: int) -> None:
    work = next(work for work in USUAL if work.__name__ == name)
    work(max(USUAL[work] // 50, 2))
    start, before = busy(), peak()
    work(size)
    print(json.dumps([busy() - start, peak() - before]))


def main() -> None:
    print("| what | usual | s | MB | ten times: s | MB | ratio of times |\n|---|---|---|---|---|---|---|")
    for work, usual in USUAL.items():
        found = []
        for size in (usual, 10 * usual):
            with tempfile.TemporaryDirectory() as folder:
                command = [sys.executable, Path(__file__).resolve(), work.__name__, str(size)]
                settings = os.environ | {"FEMPATTERN_CACHE": folder, "OMP_NUM_THREADS": "1"}
                found += json.loads(subprocess.check_output(command, cwd=folder, env=settings))
        cells = [f"{usual:,}", *(f"{value:.{digits}f}" for value, digits in zip(found, (1, 0, 1, 0), strict=True))]
        print(f"| {work.__name__} | {' | '.join(cells)} | {found[2] / found[0]:.1f} |", flush=True)


if __name__ == "__main__":
    measure(sys.argv[1], int(sys.argv[2])) if sys.argv[1:] else main()
