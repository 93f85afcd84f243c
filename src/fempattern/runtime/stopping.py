"""Signals and the wall-time limit. They are noted as they come, and acted on between steps."""

import math
import os
import re
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from time import monotonic
from typing import TYPE_CHECKING

from fempattern.runtime.errors import InputError, Stopped

if TYPE_CHECKING:
    from fempattern.runtime.parallel import Comm

type Duration = float | str
"""Seconds, or text such as "90m", "12h" or Slurm's "1-12:00:00"."""

SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGUSR1
_WALL, _PEER = 1000, 1001
_CAUSES = {int(number): number.name for number in SIGNALS} | {
    int(signal.SIGINT): "Ctrl-C",
    _WALL: "--max-wall",
    _PEER: "another rank",
}
_ECHO = 0.5
"""Seconds within which a second signal is taken for the first, since launchers pass on what their ranks also get."""
_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}


@dataclass
class _Watch:
    depth: int = 0
    signal: int = 0
    since: float = 0
    deadline: float = math.inf
    peer: Callable[[], bool] | None = None


_watch = _Watch()


@contextmanager
def watching(max_wall: Duration | None = None, *, pass_on: bool = True) -> Iterator[None]:
    """Hold back the signals. With `pass_on`, one that came then takes its usual course, as KeyboardInterrupt does."""
    deadline = _watch.deadline
    if max_wall is not None:
        _watch.deadline = min(deadline, monotonic() + seconds_in(max_wall, "--max-wall"))
    main = threading.current_thread() is threading.main_thread()
    handlers = {number: signal.signal(number, _note) for number in SIGNALS if main}
    _watch.depth += 1
    try:
        yield
    finally:
        _watch.depth, _watch.deadline = _watch.depth - 1, deadline
        for number, handler in handlers.items():
            if signal.getsignal(number) is _note:
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if not _watch.depth:
            held, _watch.signal = _watch.signal, 0
            if held and pass_on:
                signal.raise_signal(held)


@contextmanager
def heeding(peer: Callable[[], bool]) -> Iterator[None]:
    """Stop also when `peer` says that another process has."""
    _watch.peer = peer
    try:
        yield
    finally:
        _watch.peer = None


def allow(seconds: float) -> None:
    """Put off the limit on wall time until at least so long from now, so that each job of a chain does some work."""
    _watch.deadline = max(_watch.deadline, monotonic() + seconds)


def ignore_from_now() -> None:
    for number in SIGNALS:
        signal.signal(number, signal.SIG_IGN)


def request() -> int:
    """A number for the reason why this process should stop, or 0."""
    return _watch.signal or _WALL * (monotonic() >= _watch.deadline) or _PEER * bool(_watch.peer and _watch.peer())


def stopped_by(number: float) -> str:
    return f"stopped by {_CAUSES[int(number)]}"


def check(comm: "Comm | None" = None, clock: bool = True) -> None:
    """Raise `Stopped` on all of `comm` if any rank should stop. Without the `clock`, only signals count."""
    number = request() if clock else _watch.signal
    if _watch.depth and (number := number if comm is None or comm.size == 1 else comm.allreduce(number, max)):
        raise Stopped(stopped_by(number))


def seconds_in(duration: Duration, flag: str) -> float:
    text = str(duration).strip().lower()
    if clock := re.fullmatch(r"(?:(\d+)-(?=\d+:\d+:))?(?:(\d+):)?(\d+):(\d+)", text):
        return float(sum(int(part or 0) * unit for part, unit in zip(clock.groups(), _UNITS.values(), strict=True)))
    part = r"(\d+(?:\.\d*)?(?:e[-+]?\d+)?|\.\d+|inf)\s*(d|h|min|m|s|$)\s*"
    # The 30 of 1h30 would be taken for seconds.
    if re.fullmatch(f"(?:{part})+", text) and not re.search(r"[dh]\s*[\d.]+$", text):
        return sum(float(number) * _UNITS[unit[:1] or "s"] for number, unit in re.findall(part, text))
    raise InputError(f"{flag} {duration}: that is a length of time. Give seconds, or write 90m, 12h or 1-12:00:00.")


def _note(number: int, _frame: object) -> None:
    if not _watch.signal:
        _watch.signal, _watch.since = number, monotonic()
        if number == signal.SIGINT and os.isatty(2):
            os.write(2, b"\nstopping; Ctrl-C again quits at once\n")
    elif number == signal.SIGINT and monotonic() > _watch.since + _ECHO:
        # What is on disk is whole at any moment.
        os._exit(Stopped.status)
