"""A robot's rigid-body dynamics, without friction. Gravity points down the base's z axis."""

import numpy as np
import pinocchio as pin
from numpy.typing import ArrayLike

from liestream.errors import InputError
from liestream.messages import Array
from liestream.robots.chain import cut_chain
from liestream.robots.kinematics import build_model
from liestream.robots.robot import Robot
from liestream.robots.urdf import read_tree

PER_LINK = 10
_LEAST_MASS = 1e-6  # Pinocchio stores the centre of mass, so it divides by the mass


class Dynamics:
    """Joint torques in N m (N for a sliding joint) from float64 vectors `q`, `dq`, `ddq`. Use one in each thread.

    `parameters` has ten numbers for each joint's link, in the link's frame and about its origin: m, m cx, m cy, m cz,
    Ixx, Ixy, Iyy, Ixz, Iyz, Izz. By default they are the URDF's, with links off the chain locked to the link that
    carries them, and zero where it has no inertias. Identified ones need not be physically possible.
    """

    def __init__(self, robot: Robot, parameters: ArrayLike | None = None) -> None:
        self._model = build_model(cut_chain(read_tree(robot.urdf), robot.tip, robot.base))
        self._dof = robot.dof
        if parameters is None:
            parameters = np.concatenate([body.toDynamicParameters() for body in list(self._model.inertias)[1:]])
        else:
            self._replace(np.array(parameters, dtype=float))
        self.parameters: Array = np.array(parameters, dtype=float)
        self._data = self._model.createData()

    def torque(self, q: Array, dq: Array, ddq: Array) -> Array:
        """Inverse dynamics, M(q) ddq + C(q, dq) dq + g(q), by the recursive Newton-Euler algorithm."""
        torque: Array = pin.rnea(self._model, self._data, q, dq, ddq)
        return torque

    def regressor(self, q: Array, dq: Array, ddq: Array) -> Array:
        """The dof x (10 dof) matrix Y with `torque` = Y `parameters` (Atkeson, An and Hollerbach, IJRR, 1986)."""
        return np.array(pin.computeJointTorqueRegressor(self._model, self._data, q, dq, ddq)).reshape(self._dof, -1)

    def kilogram_at_tip(self) -> Array:
        """The last link's ten parameters for a point mass of 1 kg at the tip."""
        tip = self._model.frames[self._model.nframes - 1].placement.translation
        return np.array(pin.Inertia(1.0, tip, np.zeros((3, 3))).toDynamicParameters())

    def _replace(self, parameters: Array) -> None:
        if parameters.shape != (PER_LINK * self._dof,) or not np.isfinite(parameters).all():
            raise InputError(f"the inertial parameters must be {PER_LINK * self._dof} finite numbers, ten a joint")
        for joint, link in enumerate(parameters.reshape(-1, PER_LINK), start=1):
            link[0] = link[0] if abs(link[0]) > _LEAST_MASS else _LEAST_MASS
            self._model.inertias[joint] = pin.Inertia.FromDynamicParameters(link)
