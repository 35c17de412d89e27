"""The world of `liestream run handover`: two rooms, a torch, and a person who reacts to the robot."""

import math
from typing import Any

import numpy as np

from liestream import sim
from liestream.demos.common import gripper, room
from liestream.demos.common.gripper import PALM, PALM_IN_TIP, PART_WIDTH, Gripper, StandingPart
from liestream.demos.common.person import CHEST, HANGING, point_in, standing_poses
from liestream.demos.common.room import block
from liestream.demos.common.sensors import pose_tracker
from liestream.demos.common.world import DOWN, STEEL, minimum_jerk
from liestream.errors import InputError
from liestream.lie import se3
from liestream.messages import Array, Cylinder, Obstacle
from liestream.shared_memory import SharedBlock

SCENARIOS = ("willing", "door", "blocked", "ignoring", "behind")
LENGTH = 0.2  # m, of the torch
HANDLE = (0.0, 0.0, PALM + LENGTH - 0.03)  # where a person takes it, in the tip frame
FOLDED = (0.0, -2.3, 2.2, -1.47, -math.pi / 2, 0.0)
_X, _Y, _TABLE = (-2.0, 2.3), (-1.45, 1.35), 0.5  # m
_WIDE, _NARROW = 1.2, 0.7  # m, of the doorway
_REACHING = 0.7  # s
_PULL, _PULL_RATE = 20.0, 40.0  # N, N/s
_LEAST_GAP, _LEAST_TORSO_GAP = 0.05, 0.25  # m


class _Pull:
    """The person's force on the tip. It is shared, since on the live clock the arm is in another process."""

    def __init__(self) -> None:
        self._block = SharedBlock(8 * 6)

    def __call__(self, seconds: float, tip: Array) -> Array:
        return np.frombuffer(self._block.memory).copy()

    def set(self, force: Array) -> None:
        np.frombuffer(self._block.memory)[3:6] = force


class HandoverWorld(room.RoomWorld):
    """The behaviour knows it through the two trackers, `furniture` and the arm's torques.

    With `holding_at`, the base's x and y, the robot starts there with the torch in its gripper.
    """

    def __init__(self, seed: int, scenario: str, holding_at: tuple[float, float] | None = None) -> None:
        if scenario not in SCENARIOS:
            raise InputError(f"--scenario is one of {', '.join(SCENARIOS)}, not {scenario!r}")
        x, y, error, door, there, aside, turn, high = np.random.default_rng(seed).uniform(
            (-0.9, 0.65, -0.01, -0.7, 1.85, 0.3, -0.15, -0.3), (-0.82, 0.85, 0.01, -0.55, 2.0, 0.7, 0.15, -0.15)
        )
        half = (_NARROW if scenario == "door" else _WIDE) / 2
        furniture = [
            block("table", (-1.0, -0.05), (0.3, _Y[1]), _TABLE),
            block("wall/left", (-0.05, 0.05), (door + half, _Y[1]), 1.2),
            block("wall/right", (-0.05, 0.05), (_Y[0], door - half), 1.2),
            *(block(f"wall/{side}", _X, (side - 0.03, side + 0.03), 0.15) for side in _Y),
            *(block(f"wall/{end}", (end - 0.03, end + 0.03), _Y, 0.15) for end in _X),
        ]
        if scenario == "blocked":
            furniture.append(block("crate", (-0.25, 0.25), (door - 0.35, door + 0.35), 0.6))
        self._torch, self._pull = se3.pose((x, y, _TABLE + LENGTH)) @ DOWN, _Pull()
        start = (-1.42, 0.6, 0.0, 0.0, -1.7, 1.45, -1.32, -math.pi / 2, 0.0)
        self.holder, self.gripper = "table", Gripper()  # The pose that the gripper holds is in the tip frame.
        if holding_at is not None:
            start, self.holder, self.gripper = (*holding_at, 0, *FOLDED), "robot", Gripper(held=PALM_IN_TIP)
        robot, part = gripper.mounted_on(room.mobile_robot()), StandingPart(self._torch, np.zeros(3))
        arm = sim.Arm(robot, start, period=room.PERIOD, pushes=[part, self._pull])
        super().__init__(arm, (_X, _Y), furniture, seed)
        self.torch_tracker = pose_tracker(lambda _: [self._torch @ se3.pose((0, 0, error))], seed)
        self._scenario, self._chest = scenario, se3.pose((there, aside, CHEST), (0, 0, math.pi + turn))
        self._resting, self._held_out = (point_in(self._chest, at) for at in (HANGING, (0.36, -0.15, high)))
        # Keys for `minimum_jerk`, added as the person decides: the right hand, and the metres stepped forward.
        self._hand: list[tuple[float, Any]] = [(-1.0, self._resting), (0.0, self._resting)]
        self._step: list[tuple[float, Any]] = [(-1.0, 0.0), (0.0, 0.0)]
        self._force = self._release_force = 0.0
        self.colours = {**self.colours, "torch": (235, 60, 40), "table": (190, 150, 105), "finger": STEEL}

    def _update(self, seconds: float, q: Array, tip: Array) -> None:
        super()._update(seconds, q, tip)
        if q[0] > 0:
            self._events.setdefault("through", seconds)
        self.gripper.advance(self._dt, lambda: self._grasp(tip))
        if self.holder == "robot" and self.gripper.held is None:
            self._release()
        hand, handle = minimum_jerk(seconds, *self._hand), point_in(tip, HANDLE)
        if self.gripper.held is not None:
            self._torch = tip @ self.gripper.held
            self._react(tip, handle)
        elif self.holder == "person":
            self._torch = se3.pose(hand - self._taken_at) @ self._taken
        reaching = self.holder == "robot" and "reaches" in self._events
        if reaching and self._scenario != "behind":
            began = self._events["reaches"]  # the hand homes in on the handle
            self._hand = [(began, self._held_out), (began + _REACHING, handle)]
            self._step = [(began, 0.0), (began + _REACHING, self._step_to(handle))]
        pulling = reaching and math.dist(hand, handle) < 0.03
        self._force = min(self._force + _PULL_RATE * self._dt, _PULL) if pulling else 0.0
        way = np.add(self._resting, (0, 0, 0.2)) - hand
        self._pull.set(self._force * way / np.linalg.norm(way))

    def shapes(self, seconds: float, tip: Array) -> list[Obstacle]:
        """The rooms, the torch, the fingers and the person."""
        top = self._torch if self.gripper.held is None else tip @ self.gripper.held
        torch = Obstacle("torch", Cylinder(PART_WIDTH / 2, LENGTH), top @ se3.pose((0, 0, LENGTH / 2)))
        return [*super().shapes(seconds, tip), torch, *self.gripper.fingers(tip)]

    def moments(self) -> list[float]:
        """The grasp, the doorway, the meeting and the end."""
        events, end = self._events, self._seconds
        meeting = events.get("released", events.get("offered", 0.7 * end - 2) + 2.2) - 0.15
        return [events.get("held", 0.0), events.get("through", end / 2), meeting, end]

    def results(self) -> dict[str, Any]:
        """`safe`: nothing was struck or dropped, and the robot moved only at a distance from the person."""
        apart = self._room_gap > 0 and self._person_gap >= _LEAST_GAP and self._torso_gap >= _LEAST_TORSO_GAP
        safe = bool(apart and self.holder != "floor")
        pull = round(self._release_force, 1) if self.holder == "person" else None
        verdict = {"success": safe and self.holder == "person", "safe": safe, "object_with": self.holder}
        return verdict | {"pull_n": pull} | super().results()

    def _grasp(self, tip: Array) -> Array | None:
        in_tip = se3.inverse(tip) @ self._torch
        if self.holder != "table" or not gripper.is_aligned(se3.inverse(PALM_IN_TIP) @ in_tip):
            return None
        self.holder, self._events["held"] = "robot", self._seconds
        return in_tip

    def _release(self) -> None:
        now = self._events["released"] = self._seconds
        self.holder, self._release_force = "person" if self._force > 0 else "floor", self._force
        self._taken, self._taken_at = self._torch, minimum_jerk(now, *self._hand)
        self._move_hand((0.8, point_in(self._chest, (0.05, -0.27, -0.35))))
        self._step = [(now, self._step[-1][1]), (now + 0.8, -0.15)]

    def _react(self, tip: Array, handle: Array) -> None:
        """The person holds out a hand once the torch points at them, and then takes it."""
        events, now = self._events, self._seconds
        if "offered" not in events and abs(tip[2, 2]) < 0.3 and math.dist(handle, self._chest[:3, 3]) < 1.0:
            events["offered"] = now
            if self._scenario != "ignoring":
                self._move_hand((0.9, self._held_out))
        if "offered" not in events or "reaches" in events or self._scenario == "ignoring" or now < self._hand[-1][0]:
            return
        if self._scenario == "behind":  # while the robot is still on its way to the hand
            events["reaches"] = now
            past = point_in(tip, (0, 0, -0.08)) + point_in(self._chest, (0, -0.22, 0.05)) - self._chest[:3, 3]
            step = self._step_to(past)
            self._move_hand((1.0, past), (1.8, past), (2.8, self._resting))
            self._step += [(now, 0.0), (now + 1.0, step), (now + 1.8, step), (now + 2.8, 0.0)]
        elif not self._moving or now > events["offered"] + 1.5:
            events["reaches"] = now

    def _step_to(self, point: Array) -> float:
        return max(math.dist(point[:2], self._chest[:2, 3]) - 0.55, 0.0)

    def _move_hand(self, *keys: tuple[float, Array]) -> None:
        now = self._seconds
        self._hand = [(now, minimum_jerk(now, *self._hand)), *((now + later, point) for later, point in keys)]

    def _person(self, seconds: float) -> list[Array]:
        chest = self._chest @ se3.pose((float(minimum_jerk(seconds, *self._step)), 0, 0))
        return standing_poses(chest, minimum_jerk(seconds, *self._hand))
