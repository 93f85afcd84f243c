"""Independent tasks, spread over the MPI ranks or else over this machine's cores."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from itertools import islice
from typing import Any

from fempattern.errors import FempatternError, InputError, SolveError
from fempattern.launcher import launched_rank
from fempattern.parallel import Comm

_WORTH_STARTING = 4.0
"""Seconds of work left, below which other processes would start too late to help."""
_TAG = 6

_worker: Callable[[Any], Any]


def count_jobs(jobs: int | None) -> int:
    """By default, one for each core. A process that a launcher started stays alone."""
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs {jobs}: that is a number of processes. Give 1 or more.")
    from loky import cpu_count

    return 1 if launched_rank() is not None else jobs or cpu_count()


def farm[T, R](work: Callable[[T], R], tasks: Sequence[T], comm: Comm, jobs: int, quick: bool) -> Iterator[tuple[T, R]]:
    """Each task with its result, on rank 0, as they come. `work` is pickled, and keeps what it caches between tasks.

    Tasks that may be `quick` are begun here, until they prove worth other processes.
    """
    if comm.size > 1:
        yield from _over_ranks(work, tasks, comm)
        return
    start, done = time.monotonic(), 0
    while done < len(tasks):
        left = len(tasks) - done
        slow = not quick or (done and (time.monotonic() - start) / done * left > _WORTH_STARTING)
        if jobs > 1 and left > 1 and slow:
            yield from _over_cores(work, tasks[done:], jobs)
            return
        yield tasks[done], work(tasks[done])
        done += 1


def _over_ranks[T, R](work: Callable[[T], R], tasks: Sequence[T], comm: Comm) -> Iterator[tuple[T, R]]:
    private, failure = comm.Dup(), None
    sent, working = [], comm.size - 1

    def received() -> Iterator[tuple[T, R]]:
        nonlocal working
        while private.iprobe(tag=_TAG):
            if (message := private.recv(tag=_TAG)) is None:
                working -= 1
            else:
                yield message

    try:
        for task in tasks[comm.rank :: comm.size]:
            if comm.rank:
                sent.append(private.isend((task, work(task)), 0, _TAG))
                sent = [request for request in sent if not request.Test()]
            else:
                yield task, work(task)
                yield from received()
    except FempatternError as error:
        failure = error
    if comm.rank:
        sent.append(private.isend(None, 0, _TAG))
    # MPI's own waits would keep a core busy.
    while working and not comm.rank:
        yield from received()
        time.sleep(0.02)
    everyone = private.Ibarrier()
    while not (everyone.Test() and all(request.Test() for request in sent)):
        time.sleep(0.02)
    private.Free()
    if first := next(filter(None, comm.allgather(failure)), None):
        raise first


def _over_cores[T, R](work: Callable[[T], R], tasks: Sequence[T], jobs: int) -> Iterator[tuple[T, R]]:
    from loky import BrokenProcessPool, ProcessPoolExecutor

    pool = ProcessPoolExecutor(
        min(jobs, len(tasks)), initializer=_adopt, initargs=(work, os.getpid()), env={"OMP_NUM_THREADS": "1"}
    )
    waiting, running = iter(tasks), dict[Future[R], T]()
    try:
        while running := running | {pool.submit(_do, task): task for task in islice(waiting, 2 * jobs - len(running))}:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    except BrokenProcessPool:
        raise SolveError("a worker was killed, perhaps for want of memory. Try again with fewer --jobs.") from None
    finally:
        pool.shutdown(kill_workers=bool(running))


def _adopt(work: Callable[[Any], Any], parent: int) -> None:
    global _worker
    _worker = work
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


def _do(task: Any) -> Any:
    return _worker(task)
