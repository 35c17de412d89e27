"""Gives up lead for calm, while a predicted target swings harder than the arm can follow.

Such a target is mostly the arm's own motion, leaking back through a flaw that is not yet identified. Feeding it forward
would saturate the joints, and keep the swing going. If it is real, the arm could not use the lead anyway.

    strain² = mean((change of the target's velocity / time / the arm's acceleration)²),    lead = 1 - ramp(strain)
"""

import math

from liestream.messages import ToolTarget
from liestream.streams.clock import NS

CALMING = "following with less lead, to stay calm"

_EASY, _HOPELESS = 0.35, 0.95  # strains, between which the lead falls from all to none
_RISE, _FALL = 0.25, 0.8  # s. Calm comes within a swing, and outlasts the next.
_SHORTEST_STEP = 0.03  # s. A quicker camera's estimates change more often, but the arm is asked for no more.


class Calming:
    """Takes the successive estimates of a target. `lead` is the share of its motion to feed forward."""

    def __init__(self, acceleration: float) -> None:
        self._acceleration = acceleration
        self.reset()

    def reset(self) -> None:
        """Forgets the past."""
        self.lead, self._square, self._strain = 1.0, 0.0, 0.0
        self._last: ToolTarget | None = None

    def update(self, target: ToolTarget) -> None:
        last = self._last = self._last or target
        if (elapsed := (target.stamp - last.stamp) / NS) < _SHORTEST_STEP:
            return
        self._last = target
        strain = math.dist(target.velocity[3:].tolist(), last.velocity[3:].tolist()) / elapsed / self._acceleration
        self._square -= math.expm1(-elapsed / _RISE) * (min(strain, 2.0 * _HOPELESS) ** 2 - self._square)
        self._strain = max(math.sqrt(self._square), self._strain * math.exp(-elapsed / _FALL))
        self.lead = min(max((_HOPELESS - self._strain) / (_HOPELESS - _EASY), 0.0), 1.0)
