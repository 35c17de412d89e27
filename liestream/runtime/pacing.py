"""When a motor loop's next tick is due, so that the limits of speed hold on true time."""

from liestream.streams.clock import nanoseconds

_LEARNING = 100  # The usual duration of a tick moves by at most a period over this many ticks.


class Pacer:
    """Keeps the ticks on a grid of `period` seconds, from the stamp `due` on. It reads no clock.

    Each command advances by a whole period, so a tick that comes early after a late one moves the arm faster than it
    was meant to. The loop therefore catches up only as far as the limits leave room, and drops the rest.
    """

    def __init__(self, period: float, due: int) -> None:
        self.due = self._grid = due
        self._period, self._usual = nanoseconds(period), 0

    def advance(self, began: int, ended: int, load: float) -> None:
        """Sets `due` after a tick. `load`, from 0 to 1, bounds the share of any speed limit that the next will use."""
        # A tick that was held up on its way counts from its command. A running median tells it from a slow driver's.
        sent, step = max(began, ended - self._usual), self._period // _LEARNING
        self._usual += min(max(ended - began - self._usual, -step), step)
        self._grid = max(self._grid + self._period, began + self._period // 2)
        self.due = max(self._grid, sent + round(load * self._period))
