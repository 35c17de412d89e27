"""The scene of `liestream run handover`: two rooms, a torch, a person who answers the robot, and the verdict."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from liestream import sim
from liestream.demos.common import room
from liestream.demos.common.room import block, point_in
from liestream.demos.common.world import DOWN, Tracker, eased
from liestream.demos.pick.scene import PALM, Standing
from liestream.errors import InputError
from liestream.lie import se3, so3
from liestream.messages import Array, Box, Cylinder, Obstacle
from liestream.shared_memory import SharedBlock

SCENARIOS = ("willing", "door", "blocked", "ignoring", "behind")
LENGTH = 0.2  # m, of the torch
HANDLE = (0.0, 0.0, PALM + LENGTH - 0.03)  # where a person takes it, in the tip frame
FOLDED = (0.0, -2.3, 2.2, -1.47, -math.pi / 2, 0.0)
_X, _Y, _TABLE = (-2.0, 2.3), (-1.45, 1.35), 0.5  # m
_WIDE, _NARROW = 1.2, 0.7  # m, of the doorway
_WIDTH, _OPEN, _CLOSING = 0.05, 0.09, 0.25  # m of the torch and of the open gripper, and s to close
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


class HandoverWorld:
    """The truth, which the behaviour knows only through the two trackers, `furniture` and the arm's torques.

    With `holding_at`, the base's x and y, the robot starts there with the torch in its gripper.
    """

    def __init__(self, seed: int, scenario: str, holding_at: tuple[float, float] | None = None) -> None:
        if scenario not in SCENARIOS:
            raise InputError(f"--scenario is one of {', '.join(SCENARIOS)}, not {scenario!r}")
        x, y, error, door, there, aside, turn, high = np.random.default_rng(seed).uniform(
            (-0.9, 0.65, -0.01, -0.7, 1.85, 0.3, -0.15, -0.3), (-0.82, 0.85, 0.01, -0.55, 2.0, 0.7, 0.15, -0.15)
        )
        half = (_NARROW if scenario == "door" else _WIDE) / 2
        self.furniture = [
            block("table", (-1.0, -0.05), (0.3, _Y[1]), _TABLE),
            block("wall/left", (-0.05, 0.05), (door + half, _Y[1]), 1.2),
            block("wall/right", (-0.05, 0.05), (_Y[0], door - half), 1.2),
            *(block(f"wall/{side}", _X, (side - 0.03, side + 0.03), 0.15) for side in _Y),
            *(block(f"wall/{end}", (end - 0.03, end + 0.03), _Y, 0.15) for end in _X),
        ]
        if scenario == "blocked":
            self.furniture.append(block("crate", (-0.25, 0.25), (door - 0.35, door + 0.35), 0.6))
        robot = room.mobile_robot().with_shape("tool0", Box((_OPEN + 0.02, 0.05, PALM)), se3.pose((0, 0, PALM / 2)))
        self._standing, self._pull = Standing(se3.pose((x, y, _TABLE + LENGTH)) @ DOWN, np.zeros(3)), _Pull()
        start = (-1.42, 0.6, 0.0, 0.0, -1.7, 1.45, -1.32, -math.pi / 2, 0.0)
        self.arm = sim.Arm(
            robot,
            start if holding_at is None else (*holding_at, 0, *FOLDED),
            period=room.PERIOD,
            pushes=[self._standing, self._pull],
        )
        self.torch_tracker = Tracker(lambda _: [self._torch @ se3.pose((0, 0, error))], seed)
        self.tracker = Tracker(self._person, seed)
        self.holder, self._torch, self._in_tip = "table", self._standing.top, se3.pose((0, 0, PALM))
        self._scenario, self._gaps = scenario, room.Gaps(robot, self.furniture)
        self._chest = se3.pose((there, aside, room.CHEST), (0, 0, math.pi + turn))
        self._resting, self._held_out = (point_in(self._chest, at) for at in (room.HANGING, (0.36, -0.15, high)))
        # Keys for `eased`, added as the person makes up their mind: the right hand, and the metres stepped forward.
        self._hand: list[tuple[float, Any]] = [(-1.0, self._resting), (0.0, self._resting)]
        self._step: list[tuple[float, Any]] = [(-1.0, 0.0), (0.0, 0.0)]
        self._seconds = self._force = self._released_at = 0.0
        self._gap = self._wanted_gap = _OPEN
        if holding_at is not None:
            self.holder, self._gap, self._wanted_gap = "robot", _WIDTH, 0.0
        self._marks: dict[str, float] = {}

    def grip(self, opening: float) -> None:
        """Takes the gripper's command."""
        self._wanted_gap = opening * _OPEN

    def see(self, seconds: float, q: Array) -> None:
        """Moves the fingers, the torch and the person on."""
        tip, passed, self._seconds = self.arm.robot.pose(q), seconds - self._seconds, seconds
        self._gaps.see(seconds, q, self._person(seconds))
        if q[0] > 0:
            self._marks.setdefault("through", seconds)
        self._move_fingers(tip, passed * _OPEN / _CLOSING)
        hand, handle = eased(seconds, *self._hand), point_in(tip, HANDLE)
        if self.holder == "robot":
            self._torch = tip @ self._in_tip
            self._answer(tip, handle)
        elif self.holder == "person":
            self._torch = se3.pose(hand - self._taken_at) @ self._taken
        if self.holder == "robot" and "reaches" in self._marks and self._scenario != "behind":
            began = self._marks["reaches"]  # the hand homes in on the handle
            self._hand = [(began, self._held_out), (began + _REACHING, handle)]
            self._step = [(began, 0.0), (began + _REACHING, self._step_to(handle))]
        pulling = self.holder == "robot" and "reaches" in self._marks and math.dist(hand, handle) < 0.03
        self._force = min(self._force + _PULL_RATE * passed, _PULL) if pulling else 0.0
        way = np.add(self._resting, (0, 0, 0.2)) - hand
        self._pull.set(self._force * way / np.linalg.norm(way))

    def shapes(self, seconds: float, q: Array) -> list[Obstacle]:
        """The rooms, the torch, the fingers and the person."""
        tip = self.arm.robot.pose(q)
        top = tip @ self._in_tip if self.holder == "robot" else self._torch
        shapes = [Obstacle("torch", Cylinder(_WIDTH / 2, LENGTH), top @ se3.pose((0, 0, LENGTH / 2)))]
        for side in (-1, 1):
            finger = tip @ se3.pose((side * (self._gap / 2 + 0.005), 0, PALM + 0.02))
            shapes.append(Obstacle(f"finger/{side}", Box((0.01, 0.025, 0.04)), finger))
        return [room.floor(_X, _Y), *self.furniture, *shapes, *room.person(self._person(seconds))]

    def moments(self) -> list[float]:
        """The grasp, the doorway, the meeting and the end."""
        marks, end = self._marks, self._seconds
        meeting = marks.get("released", marks.get("offered", 0.7 * end - 2) + 2.2) - 0.15
        return [marks.get("held", 0.0), marks.get("through", end / 2), meeting, end]

    def results(self) -> dict[str, Any]:
        """`safe`: nothing was struck or dropped, and the robot moved only at a distance from the person."""
        gaps = self._gaps
        apart = gaps.room > 0 and gaps.person >= _LEAST_GAP and gaps.torso >= _LEAST_TORSO_GAP
        safe = bool(apart and self.holder != "floor")
        pull = round(self._released_at, 1) if self.holder == "person" else None
        verdict = {"success": safe and self.holder == "person", "safe": safe, "object_with": self.holder}
        return verdict | {"pull_n": pull} | gaps.figures()

    def _move_fingers(self, tip: Array, stroke: float) -> None:
        before, self._gap = self._gap, float(np.clip(self._wanted_gap, self._gap - stroke, self._gap + stroke))
        if self.holder == "table" and before > _WIDTH >= self._gap:
            self._in_tip = se3.inverse(tip) @ self._torch
            skew = np.linalg.norm(so3.log(self._in_tip[:3, :3]))
            if math.dist(self._in_tip[:3, 3], (0, 0, PALM)) < 0.006 and skew < 0.1:
                self.holder, self._marks["held"] = "robot", self._seconds
        elif self.holder == "robot" and self._gap > _WIDTH:
            self.holder, self._released_at = "person" if self._force > 0 else "floor", self._force
            self._taken, self._taken_at = self._torch, eased(self._seconds, *self._hand)
            self._marks["released"] = self._seconds
            self._move_hand((0.8, point_in(self._chest, (0.05, -0.27, -0.35))))
            self._step = [(self._seconds, self._step[-1][1]), (self._seconds + 0.8, -0.15)]
        if self.holder == "robot":
            self._gap = _WIDTH

    def _answer(self, tip: Array, handle: Array) -> None:
        """The person holds out a hand once the torch points at them, and then takes it."""
        marks, now = self._marks, self._seconds
        if "offered" not in marks and abs(tip[2, 2]) < 0.3 and math.dist(handle, self._chest[:3, 3]) < 1.0:
            marks["offered"] = now
            if self._scenario != "ignoring":
                self._move_hand((0.9, self._held_out))
        if "offered" not in marks or "reaches" in marks or self._scenario == "ignoring" or now < self._hand[-1][0]:
            return
        if self._scenario == "behind":  # while the robot is still on its way to the hand
            marks["reaches"] = now
            past = point_in(tip, (0, 0, -0.08)) + point_in(self._chest, (0, -0.22, 0.05)) - self._chest[:3, 3]
            step = self._step_to(past)
            self._move_hand((1.0, past), (1.8, past), (2.8, self._resting))
            self._step += [(now, 0.0), (now + 1.0, step), (now + 1.8, step), (now + 2.8, 0.0)]
        elif not self._gaps.moving or now > marks["offered"] + 1.5:
            marks["reaches"] = now

    def _step_to(self, point: Array) -> float:
        return max(math.dist(point[:2], self._chest[:2, 3]) - 0.55, 0.0)

    def _move_hand(self, *keys: tuple[float, Array]) -> None:
        now = self._seconds
        self._hand = [(now, eased(now, *self._hand)), *((now + later, point) for later, point in keys)]

    def _person(self, seconds: float) -> list[Array]:
        chest = self._chest @ se3.pose((float(eased(seconds, *self._step)), 0, 0))
        return room.tracked(chest, eased(seconds, *self._hand))
