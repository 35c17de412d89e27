"""Filters and resamples joint readings at any rate into a torque model's inputs, for training and inference alike."""

import math

import numpy as np

from liestream.lie import Array

LAG = 0.008  # seconds, of each of the filter's two stages
SETTLING = 8 * LAG
RATE = 100.0  # of the network's inputs, in Hz
WINDOW = 6

# The rows of `Signals.now` and `Signals.smooth`. From DQ on they are terms in which a joint's torque is linear.
TAU, SLOW, Q, DQ, DDQ, ONE, SIN, COS = range(8)
SLIDING, PRESLIDING = slice(8, 11), slice(11, 14)
FRICTION = slice(8, 14)
ROWS = 14

_SLIDING_SPEEDS = np.array([0.003, 0.03, 0.3])  # rad/s at which friction has built up
_PRESLIDING_TRAVELS = np.array([0.001, 0.008, 0.06])  # rad after which it has turned round
_SLOW_SPEED = 0.02
_SHORTEST_GAP = 0.1

# A call of NumPy costs more than its arithmetic here, so one product with (travel, speed) gives all their multiples.
_MULTIPLES = np.zeros((11, 2))
_MULTIPLES[:6, 0] = *(1 / _PRESLIDING_TRAVELS), *(-1 / _PRESLIDING_TRAVELS)
_MULTIPLES[6:, 1] = *(1 / _SLIDING_SPEEDS), 1 / _SLOW_SPEED, -1 / _SLOW_SPEED


class LowPass:
    """Two first-order lags in a row, exact for any step. Write into `input`, call `step`, and read `output`."""

    def __init__(self, *shape: int) -> None:
        self._state = np.zeros((3, math.prod(shape)))
        self._stages = self._state[:2]
        self.input: Array = self._state[2].reshape(shape)
        self.output: Array = self._state[1].reshape(shape)
        self._dt, self._mix = math.nan, np.zeros((2, 3))

    def step(self, dt: float) -> None:
        """Lets the input hold for `dt` seconds. A `dt` of 0 starts afresh, at rest on the input."""
        if dt != self._dt:
            kept = math.exp(-dt / LAG) if dt else 0.0
            passed = kept * dt / LAG
            self._dt, self._mix = dt, np.array([[kept, 0, 1 - kept], [passed, kept, 1 - kept - passed]])
        self._stages[...] = self._mix.dot(self._state)


class Signals:
    """The causal signals of one arm. Each step overwrites its arrays in place.

    `smooth` is `now` after one filter for all rows, so that the measured torque and a model of it lag alike, however
    hard the arm accelerates. Accelerations are too noisy as they are, so `now` has the smooth ones. `window` has the
    network's inputs at the last `WINDOW` ticks of `RATE`, interpolated between readings: positions, velocities, the
    base's velocity, accelerations and the state of friction.
    """

    def __init__(self, dof: int) -> None:
        self._filter = LowPass(ROWS, dof)
        self.now, self.smooth = self._filter.input, self._filter.output
        self.now[ONE] = 1
        self.window = np.zeros((WINDOW, 0))
        self.age = 0.0  # seconds since the start or the last gap
        self.period = 0.0  # the recent step
        self._rows, self._smooth_ddq = tuple(self.now), self.smooth[DDQ]
        self._sliding, self._presliding = self.now[SLIDING], self.now[PRESLIDING]
        self._motion, self._multiples = np.zeros((2, dof)), np.zeros((len(_MULTIPLES), dof))
        self._parts = (*self._motion, *np.split(self._multiples[:9], 3), *self._multiples[9:])
        self._base = np.zeros(0)
        self._started, self._since_tick = False, 0.0

    def step(self, dt: float, q: Array, dq: Array, tau: Array, base: Array) -> bool:
        """Takes a reading `dt` > 0 seconds after the last, and tells whether the window has moved."""
        gap = not self._started or (dt > _SHORTEST_GAP and dt > 5 * self.period)
        if self._started:
            self.period += (0.2 if self.period else 1.0) * (min(dt, 1.0) - self.period)
        else:
            self._started, self._rows[Q][...] = True, q
        self._since_tick += dt * RATE
        ticking = gap or self._since_tick > 1 - 1e-6
        self._take_friction(q, dq)
        before = self._inputs() if ticking and not gap else None
        self._take_motion(math.inf if gap else dt, q, dq, tau)
        self._filter.step(0.0 if gap else dt)
        self._base, self._rows[DDQ][...] = base, self._smooth_ddq
        if gap:
            self.age = self._since_tick = 0.0
            self.window = np.tile(self._inputs(), (WINDOW, 1))
            return True
        self.age += dt
        if before is not None:
            self._tick(before, dt)
        return ticking

    def _take_friction(self, q: Array, dq: Array) -> None:
        travel, speed, travels, minus_travels, speeds, slowness, minus_slowness = self._parts
        np.subtract(q, self._rows[Q], travel)
        speed[...] = dq
        _MULTIPLES.dot(self._motion, self._multiples)
        np.tanh(speeds, self._sliding)
        np.exp(slowness * minus_slowness, self._rows[SLOW])
        # Dahl's friction model (1968): dz/dt = (sign(dq) - z) |dq| / travel. It keeps its direction at rest.
        direction, state = np.sign(travels), self._presliding
        state -= direction
        state *= np.exp(minus_travels * direction)
        state += direction

    def _take_motion(self, dt: float, q: Array, dq: Array, tau: Array) -> None:
        rows = self._rows
        np.divide(dq - rows[DQ], dt, rows[DDQ])
        rows[TAU][...], rows[Q][...], rows[DQ][...] = tau, q, dq
        np.sin(q, rows[SIN])
        np.cos(q, rows[COS])

    def _inputs(self) -> Array:
        return np.concatenate((self._rows[Q], self._rows[DQ], self._base, self._smooth_ddq, self._presliding[1]))

    def _tick(self, before: Array, dt: float) -> None:
        ticks, after = int(self._since_tick + 1e-6), self._inputs()
        self._since_tick -= ticks
        for back in reversed(range(min(ticks, WINDOW))):
            self.window[:-1] = self.window[1:]
            self.window[-1] = after + (before - after) * ((self._since_tick + back) / (dt * RATE))
