"""The watchdog on a visual servo: the picture must change as the arm's own motion predicts.

A target may move in step with the arm by chance, so no evidence that is gathered while servoing ends a run. It begins a
trial: the arm brakes, and if the suspicion stands, steps back the way it came. A real target can answer that only
late, so a motion of the target that follows it at once is the arm's own.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from liestream.errors import Fault
from liestream.lie import so3
from liestream.messages import Array, Sighting, ToolTarget
from liestream.motion.safety import loop_causes
from liestream.motion.safety.frozen_picture import FrozenPicture
from liestream.motion.safety.glimpse import LENGTH, Glimpse, Glimpses
from liestream.motion.safety.mount_evidence import REACTIONS, MountEvidence, reaction_support
from liestream.motion.safety.mount_likelihood import MountLikelihood, Suspicion
from liestream.robots import Robot

BLIND_AFTER = 0.5  # s without a sighting

# Log likelihood ratios against the stated mount and size. A trial takes the least where a blunder is likeliest: the
# loop is not yet proven, and is strained, which means that the arm is far from its setpoint.
_TRIAL_CALM, _TRIAL_STRAINED, _TRIAL_UNPROVEN, _TRIAL_FAR = 20.0, 12.0, 7.0, 3.0
_NEGLIGIBLE, _CONFIRMED, _FAULT = 3.0, 15.0, 25.0  # A fault takes that in all, and so much of it from steps back.
_PROVEN, _SIZE_PROVEN = 4.0, 8.0  # and those for them. A mount may slip, but a size is proven for good.

_BACKLASH = math.radians(1)  # from end to end, as in a hobby servo
_SHIFT = {False: 0.05, True: 0.3}  # m, by which a wrong mount may misplace a wrist camera and a fixed one
_LEAST_MOTION, _STRAIN, _STEP_BACK, _LEASH, _FAR = 0.012, 0.02, 0.05, 0.08, 0.09  # m
_SHORTEST_GAP, _PROVEN_GAP = 0.022, 0.06  # s between glimpses, and between checks. More would add only cost.
_FRESH, _SETTLED, _MEMORY, _TRIAL_MEMORY = 0.1, 0.3, 1.0, 5.0  # s
_RESTING, _STEPPING = 0.02, 0.2  # m/s. A faster step would blur the picture.
_REST, _SETTING_OFF, _LONGEST_STEP = 0.1, 0.15, 1.5  # s
_TIME = attrgetter("time")


@dataclass
class _Trial:
    """The arm brakes, and then perhaps steps `back` to a pose on its `way`. The present step `began` at a time."""

    began: float
    way: list[Glimpse]
    misled: bool  # Otherwise it is only the picture that seems frozen.
    back: Array | None = None
    rested: float = math.inf  # the time of the last glimpse before the step back
    rest: float = _REST  # s for which the arm must be seen at rest


@dataclass(frozen=True)
class _Span:
    ended: float
    evidence: MountLikelihood
    stepped_back: bool


class LoopWatchdog:
    """Watches one camera, which is at `mount` in the tip frame, or if `fixed` in the base frame. Times are seconds.

    It allows for a degree of backlash in every joint, or for `backlash` radians if that is more.
    """

    def __init__(
        self, robot: Robot, mount: Array, *, fixed: bool = False, camera: str = "the camera", backlash: float = 0.0
    ) -> None:
        backlash = max(backlash, _BACKLASH)
        self._mount, self._fixed, self._name = mount, fixed, camera
        self._glimpses, self._evidence = Glimpses(robot, mount, fixed, backlash), MountEvidence(_SHIFT[fixed])
        self._picture = FrozenPicture(backlash)
        self._recent: deque[Glimpse] = deque()
        self._unproven_from: Glimpse | None = None
        self._proven = self._once_proven = self._size_proven = False
        self._trial: _Trial | None = None
        self._undecided: deque[_Span] = deque()
        self._arrived = self._moving = self._strained = self._followed = self._checked = -math.inf
        self.doubt: str | None = None  # what was suspected when the target went out of sight, until it is back

    @property
    def paused(self) -> bool:
        """Whether the servo is suspended for a trial."""
        return self._trial is not None

    def see(self, sighting: Sighting, joints: Sequence[Array], now: float) -> None:
        """Takes in a sighting, with the joint positions at each of `glimpse.DELAYS` before its stamp.

        Raises a Fault that names the cause when the loop is misled.
        """
        if self._recent and sighting.stamp * 1e-9 < self._recent[-1].time + _SHORTEST_GAP:
            return
        glimpse, self._arrived, self.doubt = self._glimpses.make(sighting, joints), now, None
        if glimpse.jumped:  # a slipping mount looks like this too, so the loop must prove itself again
            self._evidence.restart()
            if self._proven and not self.paused:
                self._begin_afresh()
        elif glimpse.missed and self._trial is not None and self._trial.back is not None:
            self._evidence.restart()
        self._recent.append(glimpse)
        while self._recent[0].time < glimpse.time - _MEMORY:
            self._recent.popleft()
        while self._undecided and self._undecided[0].ended < now - _TRIAL_MEMORY:
            self._undecided.popleft()
        self._evidence.add(glimpse, keep=self.paused)
        self._picture.add(glimpse, sighting.covariance, now)
        if glimpse.speed > _RESTING:
            self._moving = glimpse.time
            if not self.paused and now > self._strained + _SETTLED:
                self._followed = glimpse.time
        if (trial := self._trial) is None:
            if (misled := self._is_suspect(glimpse, now)) or self._picture.suspect:
                self._trial = _Trial(now, list(self._recent), misled)
            return
        if not (trial.misled or self._picture.lagging):  # The picture is live after all.
            self._trial = None
            return
        trial.way.append(glimpse)
        rested = max(self._moving, trial.began + (0 if trial.back is None else _SETTING_OFF)) + trial.rest
        if glimpse.time > rested or now > trial.began + _LONGEST_STEP:
            self._judge(trial, now)

    def go_blind(self, now: float) -> None:
        """Call it when no sighting has come for `BLIND_AFTER`. It ends a trial, perhaps with a `doubt`."""
        latest = self._likelihood()
        if not self._picture.lagging and (suspicion := self._suspicion(latest)) is not None:
            if suspicion.evidence > (_TRIAL_UNPROVEN if self.paused else _TRIAL_STRAINED):
                cause = loop_causes.misled(self._name, self._fixed, suspicion)
                self.doubt = f"the target went out of sight as the arm moved; perhaps {cause}"
            if latest is not None:
                self._undecided.append(_Span(now, latest, self._trial is not None and self._trial.back is not None))
        self._begin_afresh()

    def restrain(self, target: ToolTarget, now: float) -> ToolTarget:
        """The setpoint that the arm may follow in place of `target`. It never lasts longer than `target`."""
        if self._trial is not None:
            if self._trial.back is None:
                return _expired(target, now)
            back = _at_rest(target, self._trial.back)
            return replace(back, pivot=np.zeros(3), max_speed=min(target.max_speed, _STEPPING))
        if now > self._arrived + BLIND_AFTER or target.until * 1e-9 <= now:
            return target
        last = self._recent[-1]
        overdue = now > self._arrived + self._glimpses.overdue
        if overdue and not self._proven and self._arrived < self._strained + _SETTLED:
            return _expired(target, now)  # The prediction that it would coast on may be a runaway.
        if now < self._arrived + _FRESH and (strain := _strain(target, last)) > _STRAIN:
            self._strained = now
            if strain > 2 * _STRAIN and not self._has_only_chased:  # It has lost its hold, so something has changed.
                self._begin_afresh()
                self._evidence.restart()
        if (nudge := self._picture.nudge) is not None:
            pose = target.pose.copy()
            pose[:3, 3] += (self._mount if self._fixed else last.tool @ self._mount)[:3, :3] @ nudge
            target = replace(target, pose=pose)
        return target if self._proven else _leashed(target, last.tool)

    def _is_suspect(self, glimpse: Glimpse, now: float) -> bool:
        self._unproven_from = self._unproven_from or glimpse
        if self._proven and glimpse.time < self._checked + _PROVEN_GAP:
            return False
        self._checked, strained = glimpse.time, now < self._strained + _MEMORY
        earlier = (self._recent[0], self._recent[len(self._recent) // 2])
        if all(glimpse.moved_since(max(each, self._unproven_from, key=_TIME)) < _LEAST_MOTION for each in earlier):
            return False
        if (latest := self._likelihood()) is None:
            return False
        if latest.hint < _NEGLIGIBLE and latest.reassurance > _PROVEN:
            self._proven = self._once_proven = True
            self._size_proven |= latest.reassurance > _SIZE_PROVEN
            self._undecided.clear()
        if not strained:
            needed = _TRIAL_CALM
        elif self._proven:
            needed = _TRIAL_STRAINED
        elif self._undecided or (self._has_only_chased and glimpse.moved_since(self._unproven_from) > _FAR):
            needed = _TRIAL_FAR
        else:
            needed = _TRIAL_STRAINED if self._once_proven else _TRIAL_UNPROVEN
        if latest.hint < max(_NEGLIGIBLE, needed / 2):  # The grid is much cheaper than the search.
            return False
        return (suspicion := latest.suspicion()) is not None and suspicion.evidence > needed

    def _judge(self, trial: _Trial, now: float) -> None:
        if self._picture.stuck:
            raise Fault(loop_causes.frozen(self._name, self._fixed, self._picture.moved, self._picture.has_stopped))
        latest = self._likelihood()
        suspicion = self._suspicion(latest)
        if latest is None or suspicion is None or self._is_refuted(trial, latest.support(suspicion)):
            self._undecided.clear()
        elif trial.back is not None:
            self._undecided.append(_Span(now, latest, stepped_back=True))
            confirmed = sum(span.evidence.support(suspicion) for span in self._undecided if span.stepped_back)
            if suspicion.evidence > _FAULT and confirmed > _CONFIRMED and not self._picture.lagging:
                raise Fault(loop_causes.misled(self._name, self._fixed, suspicion))
        elif trial.rest < REACTIONS[-1]:  # Someone who holds the target may still be answering the arm's last motion.
            trial.rest = REACTIONS[-1]
            return
        else:
            trial.began, trial.back, trial.rest, trial.rested = now, _way_back(trial.way), _REST, trial.way[-1].time
            self._undecided.append(_Span(now, latest, stepped_back=False))
            self._evidence.forget()
            self._evidence.restart()
            return
        self._begin_afresh()

    def _is_refuted(self, trial: _Trial, support: float) -> bool:
        """Whether the stated mount explains the latest step better, perhaps with a target that flees the arm."""
        if support < -_NEGLIGIBLE:
            return True
        if self._fixed or trial.back is None:
            return False
        return reaction_support(trial.way, trial.rested, _SHIFT[False]) > max(support, _NEGLIGIBLE)

    @property
    def _has_only_chased(self) -> bool:
        """Whether the arm has not followed its setpoint closely at any time of the evidence."""
        return self._followed < self._evidence.since

    def _likelihood(self) -> MountLikelihood | None:
        chased = self._has_only_chased
        return self._evidence.likelihood(fine=chased, may_shrink=chased and not self._size_proven)

    def _suspicion(self, latest: MountLikelihood | None) -> Suspicion | None:
        """By this evidence and that of the undecided trials."""
        spans = [span.evidence for span in self._undecided] + ([] if latest is None else [latest])
        suspicion = sum(spans[1:], spans[0]).suspicion(thorough=True) if spans else None
        return suspicion if suspicion is not None and suspicion.evidence > _NEGLIGIBLE else None

    def _begin_afresh(self) -> None:
        self._proven, self._unproven_from, self._trial = False, None, None
        self._evidence.forget()


def _way_back(way: list[Glimpse]) -> Array:
    """The tool's pose a step back along this way. It turns back only a little, since a shift is the better test."""
    end, back, farthest = way[-1].tool, way[-1].tool, 0.0
    for glimpse in reversed(way):
        if (far := math.dist(glimpse.tool[:3, 3], end[:3, 3])) > _LEASH or farthest > _STEP_BACK:
            break
        if far > farthest:
            back, farthest = glimpse.tool, far
    turn, pose = so3.log(back[:3, :3] @ end[:3, :3].T), back.copy()
    pose[:3, :3] = so3.exp(turn / max(LENGTH * math.hypot(*turn) / _STEP_BACK, 1.0)) @ end[:3, :3]
    return pose


def _strain(target: ToolTarget, glimpse: Glimpse) -> float:
    """The pivot's distance from its setpoint at the glimpse. The tip's would count a turn that the arm cannot make."""
    apart = (target.pose - glimpse.tool)[:3] @ np.append(target.pivot, 1.0)
    return math.hypot(*(apart + (glimpse.time - target.stamp * 1e-9) * target.velocity[3:]).tolist())


def _leashed(target: ToolTarget, tool: Array) -> ToolTarget:
    """The target, or if it is beyond the leash of the pose `tool`, the point on the way to it where the leash ends."""
    pivot, start = np.append(target.pivot, 1.0), tool[:3, :3]
    shift, turn = (target.pose - tool)[:3] @ pivot, so3.log(target.pose[:3, :3] @ start.T)
    far = max(math.hypot(*shift), math.dist(target.pose[:3, 3], tool[:3, 3]), LENGTH / 2 * math.hypot(*turn))
    if not _LEASH < far < math.inf:  # What is not finite is for the guard to refuse.
        return target
    pose, share = np.eye(4), _LEASH / far
    pose[:3, :3] = so3.exp(share * turn) @ start
    pose[:3, 3] = tool[:3] @ pivot + share * shift - pose[:3, :3] @ target.pivot
    return _at_rest(target, pose)


def _expired(target: ToolTarget, now: float) -> ToolTarget:
    return replace(target, until=min(target.until, round(now * 1e9) - 1))


def _at_rest(target: ToolTarget, pose: Array) -> ToolTarget:
    return replace(target, pose=pose, velocity=np.zeros(6), acceleration=np.zeros(6))
