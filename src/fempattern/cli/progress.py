"""A bar on a terminal, and plain lines in a batch log. Both go to stderr."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from time import monotonic

from fempattern.cli.terminal import say

type Progress = Callable[[float, int], None]

_LONGEST_SILENCE, _STATUS_EVERY = 60, 15


@contextmanager
def progress_display(start: float, end: float | None, shown: bool) -> Iterator[Progress | None]:
    if not shown or end is None:
        yield None
    elif sys.stderr.isatty():
        with _bar(start, end) as advance:
            yield advance
    else:
        yield Lines(end, start)


@contextmanager
def status_display(shown: bool) -> Iterator[Callable[[str], None] | None]:
    """For work whose length is not known."""
    spoken = monotonic()

    def now_and_then(line: str) -> None:
        nonlocal spoken
        if monotonic() - spoken > _STATUS_EVERY:
            spoken = monotonic()
            say(line)

    if shown and sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("setting up") as status:
            yield lambda line: status.update(Text(line))
    else:
        yield now_and_then if shown else None


@contextmanager
def _bar(start: float, end: float) -> Iterator[Progress]:
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("remaining"),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("setting up", total=end - start)
        yield lambda t, _steps: bar.update(task, completed=t - start, description=f"t = {t:<9.6g}")


class Lines:
    """One for each tenth of the run, and at least one a minute."""

    def __init__(self, end: float, start: float = 0) -> None:
        self._origin, self._end, self._tenths = start, end, 0
        self._start = self._spoken = monotonic()
        self._first: float | None = None
        """The share that was done before this process began."""

    def __call__(self, t: float, steps: int) -> None:
        now, share = monotonic(), (t - self._origin) / (self._end - self._origin)
        if self._first is None:
            self._start = self._spoken = now
            self._first, self._tenths = share, int(10 * share)
        elif int(10 * share) > self._tenths or now - self._spoken > _LONGEST_SILENCE:
            self._tenths, self._spoken = int(10 * share), now
            pace = (now - self._start) / max(share - self._first, 1e-300)
            remaining = timedelta(seconds=round(min(pace * (1 - share), 1e9)))
            line = f"t = {t:.6g} of {self._end:g} ({share:.0%}), {steps} steps, about {remaining} remaining"
            say(line)
