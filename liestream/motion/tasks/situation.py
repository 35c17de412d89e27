"""The state in which tasks are evaluated: a configuration, a scene and a time."""

import math

from numpy.typing import ArrayLike

from liestream.lie import as_floats
from liestream.messages import Scene
from liestream.robots.body import Body, Near

_NOTHING = Scene()


class Situation:
    """Places `body` at `q`, in `scene` at the stamp `now`. It holds until the body is placed elsewhere."""

    _sight = math.inf

    def __init__(self, body: Body, q: ArrayLike, scene: Scene | None = None, now: int = 0) -> None:
        self.body, self.q, self.scene, self.now = body, as_floats(q, "q"), scene or _NOTHING, now
        self._found: dict[object, Near] = {}
        body.place(self.q)

    def _near(self, within: float, kinds: tuple[str, ...], names: tuple[str, ...] | None = None) -> Near:
        """`Body.near`, measured once for all tasks that ask alike."""
        if (near := self._found.get(key := (within, kinds, names))) is None:
            near = self._found[key] = self.body.near(self.scene, self.now, within, kinds=kinds, names=names)
        return near

    def _near_self(self, within: float) -> Near:
        """`Body.near_self`, likewise."""
        if (near := self._found.get(within)) is None:
            near = self._found[within] = self.body.near_self(within)
        return near


class RangeLimitedSituation(Situation):
    """A Situation in which a hard limit on a distance may skip the pairs more than `sight` metres from its margin."""

    def __init__(self, body: Body, q: ArrayLike, scene: Scene | None, now: int, sight: float) -> None:
        super().__init__(body, q, scene, now)
        self._sight = sight
