"""Weighs the stated mount and target size against all others, by how smoothly each says that the target moves.

Let (A, a) be the camera's rotation and position by the joints and the stated mount, and c the target's position in the
picture. If the camera is really turned by R and shifted by d, and the target is said to be s times its size, then

    s * position = s a + A R c + A d,        d(orientation) = g d(A) + A R d(orientation in the picture)

with g = 1, or with s = g = 0 for a picture that ignores the arm. Both are linear in x = (R, s, g). So a Kalman filter
for a target with white jerk, run once on each coefficient, gives the innovations of every x at once (de Jong, The
diffuse Kalman filter, Annals of Statistics, 1991), and the negative log likelihood is a quadratic form in x. The
shift, a stamp offset and each joint's backlash are further coefficients, which are integrated out.

The innovations are what could not be foreseen. A servo makes the arm follow the target, but cannot foresee them either,
so they correlate with the arm's own only if the arm causes them.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from liestream.messages import Array
from liestream.motion.safety.glimpse import LENGTH, Glimpse
from liestream.motion.safety.mount_likelihood import GAIN, SCALE, TURN, UNKNOWNS, MountLikelihood

REACTIONS = (0.15, 0.22, 0.29, 0.36)  # s, after which someone who holds the target may answer the arm's motion
_ANSWER_ALONG, _ANSWER_ASIDE = 0.4, 0.15  # standard deviations of each answer, as shares of that motion
_WINDOW = 1.2  # s: a few strokes of an arm
# The models. A row is the root of the spectral density of the target's jerk in m/s^2.5, the standard deviation of its
# first speed in m/s, and the share of a glimpse's noise that the cell really has.
_FINE = [(0.03, 0.01, 0.3), (0.03, 0.01, 1), (0.6, 0.3, 0.3), (3, 0.3, 0.3)]  # a target at rest, or a good cell
_COARSE = [(0.6, 0.3, 1), (3, 0.3, 1), (15, 0.3, 1), (75, 0.3, 1)]  # from a steady hand to a jolt
_JERKS, _FIRST_SPEEDS, _NOISES = np.array(_FINE + _COARSE).T
_DENSITIES, _SHARES = _JERKS[:, None, None] ** 2, np.array([np.ones_like(_NOISES), _NOISES**2])
_BRISKNESS = 3.0  # per s: the first acceleration over the first speed


class MountEvidence:
    """Filters one camera's glimpses. `shift` is the standard deviation of the error in its position, in metres."""

    def __init__(self, shift: float) -> None:
        self._shift = shift
        self._innovations: deque[tuple[float, Array, Array]] = deque()
        self._last: Glimpse | None = None
        self._gram = self._logs = np.zeros(0)  # their sums

    @property
    def since(self) -> float:
        """The time of the oldest evidence, in seconds."""
        return self._innovations[0][0] if self._innovations else math.inf

    def restart(self) -> None:
        """Takes the next glimpse for the start of a new motion of the target."""
        self._last = None

    def forget(self) -> None:
        """Drops the evidence so far."""
        self._innovations.clear()

    def add(self, glimpse: Glimpse, *, keep: bool = False) -> None:
        """Takes in a glimpse that is later than the last. Unless told to `keep` it, old evidence is dropped."""
        last, self._last = self._last, glimpse
        rows = self._coefficients(glimpse, last)
        (turn, shift), (more_turn, more_shift) = glimpse.stated, glimpse.noise
        noise = np.square([[LENGTH * turn, LENGTH * more_turn], [shift, more_shift]]) @ _SHARES
        if last is None:
            self._mean = np.zeros((2, len(_JERKS), 3, rows.shape[1]))
            self._mean[:, :, 0] = rows[:, None]
            self._covariance = np.tile((_FIRST_SPEEDS[:, None, None] * np.diag([0, 1, _BRISKNESS])) ** 2, (2, 1, 1, 1))
            self._covariance[..., 0, 0] = noise
            return
        t = glimpse.time - last.time
        ahead = np.array([[1, t, t * t / 2], [0, 1, t], [0, 0, 1]])
        jerk = np.array([[t**5 / 20, t**4 / 8, t**3 / 6], [t**4 / 8, t**3 / 3, t * t / 2], [t**3 / 6, t * t / 2, t]])
        mean, covariance = ahead @ self._mean, ahead @ self._covariance @ ahead.T + _DENSITIES * jerk
        innovation, variance = rows[:, None] - mean[:, :, 0], covariance[..., 0, 0] + noise
        gain = covariance[..., :1] / variance[..., None, None]
        self._mean, self._covariance = mean + gain * innovation[:, :, None], covariance - gain * covariance[:, :, :1]
        whitened = (innovation / np.sqrt(variance)[..., None]).swapaxes(0, 1).reshape(len(_JERKS), 6, -1)
        gram, logs = whitened.swapaxes(1, 2) @ whitened, 3 * np.log(variance[0] * variance[1])
        self._gram, self._logs = (self._gram + gram, self._logs + logs) if self._innovations else (gram, logs)
        self._innovations.append((glimpse.time, gram, logs))
        while not keep and self._innovations[0][0] < glimpse.time - _WINDOW:
            _, gram, logs = self._innovations.popleft()
            self._gram, self._logs = self._gram - gram, self._logs - logs

    def likelihood(self, *, fine: bool = True, may_shrink: bool = True) -> MountLikelihood | None:
        """The evidence that is kept, or None if there is too little to fit.

        The `fine` models catch a blunder early, but mislead while the arm follows closely.
        """
        if len(self._innovations) < 3:
            return None
        models = slice(0 if fine else len(_FINE), None)
        gram = self._gram[models]
        nuisance, cross = gram[:, UNKNOWNS:, UNKNOWNS:] + np.eye(len(gram[0]) - UNKNOWNS), gram[:, UNKNOWNS:, :UNKNOWNS]
        forms = gram[:, :UNKNOWNS, :UNKNOWNS] - cross.swapaxes(1, 2) @ np.linalg.solve(nuisance, cross)
        constants = self._logs[models] + np.linalg.slogdet(nuisance)[1]
        return MountLikelihood(forms[None], constants[None], np.array([6.0 * len(self._innovations)]), may_shrink)

    def _coefficients(self, glimpse: Glimpse, last: Glimpse | None) -> Array:
        """2 x 3P: the target's orientation and position by the unknowns, the shift, and the flaws of the glimpse."""
        axes = glimpse.camera[:3, :3]
        rows = np.zeros((2, 3, UNKNOWNS + 3 + glimpse.flaws.shape[1]))
        if last is not None:
            rows[0, :, :UNKNOWNS] = self._turned
            midway = (axes + last.camera[:3, :3]) / 2
            rows[0, :, TURN] += (midway[:, :, None] * glimpse.picture_turn).reshape(3, 9)
            rows[0, :, GAIN] += glimpse.camera_turn
        self._turned: Array = rows[0, :, :UNKNOWNS].copy()
        rows[1, :, TURN] = (axes[:, :, None] * glimpse.target[:3, 3]).reshape(3, 9)
        rows[1, :, SCALE] = glimpse.camera[:3, 3]
        rows[1, :, UNKNOWNS : UNKNOWNS + 3] = self._shift * axes
        rows[:, :, UNKNOWNS + 3 :] = glimpse.flaws.reshape(2, 3, -1)
        rows[0] *= LENGTH
        return rows.reshape(2, -1)


def reaction_support(way: Sequence[Glimpse], since: float, shift: float) -> float:
    """The log likelihood ratio of a target that answers the arm's motion late, against one that ignores it.

    The evidence is the glimpses of the `way` that are later than `since`. In that time the arm makes one straight step.
    """
    times, places = np.array([each.time for each in way]), np.array([each.camera[:3, 3] for each in way])
    step = places[-1] - places[max(int(times.searchsorted(since)) - 1, 0)]
    along = step / max(float(np.linalg.norm(step)), 1e-9)
    answers = _ANSWER_ASIDE * np.eye(3) + (_ANSWER_ALONG - _ANSWER_ASIDE) * np.outer(along, along)
    plain, reacting = MountEvidence(shift), MountEvidence(shift)
    for glimpse in way:
        if glimpse.time > since:
            late = np.interp(glimpse.time - np.array(REACTIONS), times, (places - places[-1]) @ along)
            flaws = np.hstack([glimpse.flaws, np.vstack([np.zeros((3, 3 * len(late))), np.kron(late, answers)])])
            for evidence, each in ((plain, glimpse), (reacting, replace(glimpse, flaws=flaws))):
                if glimpse.jumped or glimpse.missed:
                    evidence.restart()
                evidence.add(each, keep=True)
    without, with_it = (evidence.likelihood() for evidence in (plain, reacting))
    return 0.0 if without is None or with_it is None else without.stated - with_it.stated
