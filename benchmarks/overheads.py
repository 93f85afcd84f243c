"""What a user waits for besides the steps."""

import tempfile
from collections.abc import Iterator

from measuring import HERE, Score, command, table, timed

import fempattern as fp

SMALL = {"domain": '{ shape = "rectangle", bounds = [[0, 8], [0, 8]], cells = [32, 32] }', "time.end": 100}


def overheads() -> Iterator[Score]:
    with tempfile.TemporaryDirectory() as folder:
        commands = {
            "importing DOLFINx": ["-c", "import mpi4py.MPI, dolfinx"],
            "`--help`": ["-m", "fempattern", "--help"],
            "a small case": [*command("beddington-deangelis", folder, SMALL), "--overwrite"],
        }
        # By turns, so that all meet the same noise.
        rounds = [[timed(*words) for words in commands.values()] for _ in range(10)]
    importing, helping, small = best = list(map(min, zip(*rounds, strict=True)))
    (few, _), (many, whole) = (min(_with_frames(count) for _ in range(5)) for count in (1, 101))
    rows = [*zip(commands, best, strict=True), ("the square, with 100 frames", whole), ("those frames", many - few)]
    table(["", "seconds"], ([name, f"{seconds:.2f}"] for name, seconds in rows))
    yield Score("a small case, over importing DOLFINx", small / importing, 3, False)
    yield Score("`--help`, over importing DOLFINx", helping / importing, 0.5, False)
    yield Score("writing 100 frames, as a share of the run", (many - few) / whole, 0.1, False)


def _with_frames(count: int) -> tuple[float, float]:
    """The seconds of output, and of the whole process, at the quickest setting that has a step for each frame."""
    settings = {"output.every": 200 / count, "time.method": "chebyshev", "time.step": 2}
    with tempfile.TemporaryDirectory() as folder:
        whole = timed(*command(HERE / "problem.toml", folder, settings))
        return fp.open_result(folder).summary.seconds["output"], whole
