"""An arm in MuJoCo, whose torques come from a physics engine and not from this library's own dynamics."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from liestream.errors import Fault, InputError, require
from liestream.messages import Array, JointState
from liestream.robots import Robot
from liestream.sim.arm import Arm
from liestream.sim.physics_model import chain_of, drive_sizes, mjcf
from liestream.sim.pushes import Pusher, total_wrench
from liestream.streams.clock import NS, nanoseconds

_LONGEST_STEP = 0.001  # s
_BANDWIDTH = 150.0  # rad/s of the joint controller, which is critically damped
_GAINS = np.array([_BANDWIDTH**2, -2 * _BANDWIDTH])
_IDENTITY = np.eye(4)
_SMOOTHING = 0.004  # s, the lag that rounds off the steps between commands
# As shares of a drive's size: N m, N m per rad/s, kg m² and N m.
_DRY, _VISCOUS, _ARMATURE, _TORQUE_NOISE = 0.02, 0.04, 0.01, 0.003
_POSITION_NOISE, _VELOCITY_NOISE = 1e-5, 1e-3  # rad, rad/s


class PhysicsArm(Arm):
    """The robot in MuJoCo, under computed-torque control. It needs the extra `physics`, and no OpenGL.

        tau = M(q) (w^2 (q_ref - q) - 2 w dq) + bias(q, dq),    w = 150 rad/s

    Its readings carry the motors' torques. `payload` is in kg, 5 cm beyond the tip. `friction` and `noise` are
    multiples of the figures in docs/reference/contact.md, which grow with the robot. The rest is as for `ls.sim.Arm`.
    """

    def __init__(
        self,
        robot: Robot,
        start: ArrayLike | None = None,
        *,
        period: float = 0.002,
        delay: float = 0.002,
        payload: float = 0.5,
        friction: float = 1.0,
        noise: float = 1.0,
        pushes: Sequence[Pusher] = (),
        seed: int = 0,
    ) -> None:
        require("mujoco", "physics")
        super().__init__(robot, start, period=period, delay=delay, lag=_SMOOTHING, pushes=pushes, seed=seed)
        if not (0 <= payload <= 1000 and 0 <= friction <= 20 and 0 <= noise <= 20):
            raise InputError("payload is kg from 0 to 1000, and friction and noise are multiples from 0 to 20")
        chain = chain_of(robot)
        sizes = drive_sizes(chain)
        self._step = nanoseconds(period / math.ceil(period / _LONGEST_STEP))
        self._xml = mjcf(
            chain,
            self._step / NS,
            dry=friction * _DRY * sizes,
            viscous=friction * _VISCOUS * sizes,
            armature=_ARMATURE * sizes,
            payload=payload,
        )
        self._deviations = noise * np.array(
            np.broadcast_arrays(_POSITION_NOISE, _VELOCITY_NOISE, _TORQUE_NOISE * sizes)
        )
        self._engine: Any = None
        self._views: tuple[Array, ...] = ()

    def open(self) -> None:
        """Builds the model, at rest at the start."""
        mujoco = require("mujoco", "physics")
        try:
            model = mujoco.MjModel.from_xml_string(self._xml)
        except ValueError as error:
            raise InputError(f"MuJoCo refuses {self.robot.name}; check its URDF's <inertial>s: {error}") from None
        data = mujoco.MjData(model)
        data.qpos[:] = self._q
        mujoco.mj_forward(model, data)
        self._engine, self._reference = (mujoco, model, data), self._q.copy()
        self._views = data.qpos, data.qvel, data.qfrc_bias, data.qfrc_applied
        self._torque: Array = data.qfrc_bias.copy()
        self._impulse, self._steps = np.zeros(self.robot.dof), 0

    def close(self) -> None:
        """Releases the model."""
        self._engine, self._views = None, ()

    def read(self, now: int) -> JointState:
        """Advances to the stamp `now`, in whole steps of at most 1 ms. The torque is the mean since the last read."""
        if self._engine is None:
            raise Fault("the physics arm is not open; call open() first")
        self._advance(now)
        if self._engine[2].time < (self._time - self._step / 2) / NS:  # MuJoCo starts over when its numbers overflow
            raise Fault(f"the physics arm blew up at {self._time / NS:.3f} s; make the pushes weaker or softer")
        if self._steps:
            self._torque, self._impulse, self._steps = self._impulse / self._steps, np.zeros(self.robot.dof), 0
        errors = self._random.standard_normal(self._deviations.shape) * self._deviations
        q, dq, tau = errors + np.array([self._q, self._views[1], self._torque])
        return JointState(stamp=self._time, q=q, dq=dq, tau=tau)

    def _integrate(self, stamp: int) -> None:
        if self._time + self._step > stamp:
            return
        (mujoco, model, data), (q, dq, bias, applied) = self._engine, self._views
        reference, share = self._reference, 1 - math.exp(-self._step / NS / _SMOOTHING)
        while self._time + self._step <= stamp:
            mujoco.mj_step1(model, data)
            reference += share * (self._commanded - reference)
            mujoco.mj_mulM(model, data, applied, _GAINS.dot((reference - q, dq)))
            applied += bias
            self._impulse += applied
            if self.pushes:
                self._push()
            mujoco.mj_step2(model, data)
            self._time, self._steps = self._time + self._step, self._steps + 1
        self._q = q.copy()

    def _push(self) -> None:
        (mujoco, model, data), pose = self._engine, _IDENTITY.copy()
        pose[:3, :3], pose[:3, 3] = data.xmat[-1].reshape(3, 3), data.xpos[-1]
        if any((wrench := total_wrench(self.pushes, self._time / NS, pose)).tolist()):
            mujoco.mj_applyFT(model, data, wrench[3:], wrench[:3], data.xpos[-1], model.nbody - 1, data.qfrc_applied)
