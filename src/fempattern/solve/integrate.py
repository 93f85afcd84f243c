"""The time loop, and runs by it that store nothing."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from typing import Protocol

from fempattern.case.schema import Time
from fempattern.fem.system import System
from fempattern.runtime import stopping
from fempattern.runtime.arrays import Floats
from fempattern.runtime.errors import SolveError
from fempattern.solve.lsoda import LsodaStepper, is_small
from fempattern.solve.schedule import Stop, stops
from fempattern.solve.seasons import Hook, SeasonReset
from fempattern.solve.stepper import Step, Stepper


def time_loop(
    stepper: Stepper | LsodaStepper, schedule: Iterable[Stop], reset: SeasonReset, before_step: Callable[[], None]
) -> Iterator[Stop | None]:
    """Step to each stop in turn. It yields None after each step, and each stop after any reset there.

    A state that meets `time.steady` ends it, with a last stop that asks for a frame.
    """
    for stop in schedule:
        if stepper.steady:
            return
        while stepper.t < stop.time and not stepper.steady:
            before_step()
            stepper.step(stop.time)
            yield None
        if stop.season:
            stepper.start_season(reset(stepper.t, stepper.u))
        yield Stop(stepper.t, True, True, stop.season) if stepper.steady else stop


def _to_the_end(
    stepper: Stepper | LsodaStepper, system: System, time: Time, hook: Hook | None
) -> Iterator[Stop | None]:
    assert time.duration is not None
    schedule = stops(time.duration, None, time.season)
    return time_loop(stepper, schedule, SeasonReset(system, hook), lambda: stopping.check(system.comm))


def advance(
    system: System, time: Time, u: Floats, end: float, hook: Hook | None = None, steps: list[Step] | None = None
) -> Floats:
    """The state at `end`, from `u` at t = 0. The `steps` that are added to that list can be taken again."""
    time = time.model_copy(update={"start": 0, "end": end, "steady": None})
    with closing(Stepper(system, time, u, damping=steps is not None)) as stepper:
        for stop in _to_the_end(stepper, system, time, hook):
            if stop is None and steps is not None:
                steps.append(stepper.last)
    return stepper.u


class Observer(Protocol):
    def __call__(self, t: float, u: Floats, new_season: bool) -> None:
        """At the start, after each step, and after each season's resets."""


def last_state(system: System, time: Time, u: Floats, rough: bool = False) -> Floats:
    return integrate(system, time, u, lambda: lambda t, u, new_season: None, every_step=False, rough=rough)[1]


def integrate[W: Observer](
    system: System, time: Time, u: Floats, observer: Callable[[], W], every_step: bool = True, rough: bool = False
) -> tuple[float, Floats, W]:
    """By the quickest stepper that suits. It gives the last time and state, and the observer of the way there."""

    def by(stepper: Stepper | LsodaStepper) -> tuple[float, Floats, W]:
        with closing(stepper):
            (observe := observer())(stepper.t, stepper.u, True)
            for stop in _to_the_end(stepper, system, time, None):
                if stop is None or stop.season:
                    observe(stepper.t, stepper.u, stop is not None)
        return stepper.t, stepper.u, observe

    if is_small(system, time):
        # The general stepper may get through, and otherwise says what is wrong.
        with suppress(SolveError):
            return by(LsodaStepper(system, time, u, every_step, rough))
    return by(Stepper(system, time, u))
