"""The `auto` method: IMEX while the reactions allow it, implicit while they are stiff."""

from fempattern.solve.scheme import Splitting

_STIFF = 0.5
_COST = 4
"""An implicit step costs about this many IMEX steps."""
_TRIAL = 25
_SLOW = 0.003


class Choice:
    """Decides from counts of steps alone, never from the clock, so that runs repeat exactly."""

    def __init__(self) -> None:
        self.splitting: Splitting = "imex"
        self._patience, self._streak = 15, 0
        self._explicit_reach = 0.0
        self._paid = False

    def after_step(self, reach: float, change: float, room: float, remaining: float) -> None:
        """`reach` is the step times the reactions' fastest rate, and `change` the step's relative effect.

        `room` and `remaining` count steps of this length: between outputs, and to the end.
        """
        if self.splitting == "imex":
            held_back = reach > _STIFF and change < _SLOW and room > _COST and remaining > 8 * _TRIAL
            self._streak = self._streak + 1 if held_back else max(self._streak - 1, 0)
            if self._streak >= self._patience:
                self.go_implicit(reach)
            return
        gain = reach / self._explicit_reach
        self._paid |= gain > 3 * _COST
        self._streak = self._streak + 1 if gain < _COST else 0
        if self._streak >= _TRIAL:
            self.splitting, self._streak = "imex", 0
            self._patience *= 1 if self._paid else 4

    def go_implicit(self, reach: float) -> None:
        self.splitting, self._streak, self._paid = "implicit", 0, False
        self._explicit_reach = max(reach, _STIFF)
