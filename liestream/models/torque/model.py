"""The parameters of a torque model, and how an ONNX file stores them.

The constants of `signals` and `familiarity` give the stored numbers their meaning: changing one needs a new `VERSION`.
"""

import json
import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from liestream.errors import InputError
from liestream.lie import Array
from liestream.models.session import Session
from liestream.models.torque.familiarity import Familiarity
from liestream.models.torque.logs import MAX_JOINTS
from liestream.models.torque.physics import OWN_TERMS, Physics
from liestream.models.torque.signals import RATE, WINDOW
from liestream.models.torque.thresholds import CAUSES
from liestream.robots import Robot
from liestream.robots.dynamics import PER_LINK, Dynamics
from liestream.robots.robot import description_of, robot_from

KEY = "liestream.torque"
VERSION = 1
ESTIMATORS = ("default", "lstm", "rigid", "observer")
_SAME_GEOMETRY = 5e-3


@dataclass(frozen=True, kw_only=True, eq=False)
class TorqueModel:
    """`near` and `far` are the thresholds' weights in familiar and in unfamiliar states; see `fit_thresholds`.

    `inputs` counts the network's inputs, and is 0 without one. `period` is the logs' step in seconds, `noise` the RMS
    held-out error, and `gains` the N m for a unit of current, if the logs had currents. `name` is for messages.
    """

    estimator: str
    joint_names: tuple[str, ...]
    robot: Robot | None
    base_inputs: int
    inputs: int
    period: float
    physics: Physics | None
    familiarity: Familiarity
    near: Array
    far: Array
    noise: Array
    gains: Array | None = None
    network: Session | None = None
    name: str = "the model"

    @property
    def dof(self) -> int:
        """The number of joints."""
        return len(self.joint_names)

    @property
    def poses(self) -> Array:
        """Rows of joint positions that cover those of the training."""
        return (self.familiarity.landmarks * self.familiarity.scale)[:, : self.dof]

    @property
    def falls_back(self) -> bool:
        """Whether there is a rigid-body model to trust where the network is not."""
        return self.physics is not None and self.robot is not None

    def check_robot(self, robot: Robot) -> None:
        """Refuses any robot but the one that it was trained on."""
        trained = self.robot
        if robot.dof != self.dof:
            difference = f"it has {self.dof} joints and not {robot.dof}"
        elif trained and (apart := np.abs(trained.screws - robot.screws).max(axis=1)).max() > _SAME_GEOMETRY:
            difference = f"the axis of {robot.joint_names[apart.argmax()]} lies elsewhere"
        else:
            return
        name = f" ({trained.name})" if trained else ""
        raise InputError(
            f"{self.name} is a model for another robot{name} than {robot.name}: {difference}; train one for this robot"
        )

    def metadata(self) -> dict[str, str]:
        """For the ONNX file."""
        physics, familiar = self.physics, self.familiarity
        plain = ("estimator", "joint_names", "base_inputs", "inputs", "period", "near", "far", "noise", "gains")
        content = {name: getattr(self, name) for name in plain} | {
            "version": VERSION,
            "rate": RATE,
            "robot": self.robot and description_of(self.robot),
            "physics": physics and {"shared": physics.shared, "own": physics.own, "spread": physics.spread},
            "familiarity": {"landmarks": familiar.landmarks, "scale": familiar.scale, "radius": familiar.radius},
        }
        return {KEY: json.dumps(content, default=np.ndarray.tolist, allow_nan=False)}


def nominal_model(robot: Robot, threshold: Array) -> TorqueModel:
    """The URDF's own dynamics, which have no friction. Contact begins at each joint's fixed `threshold`."""
    dof, weights = robot.dof, np.outer(np.eye(CAUSES)[0], threshold)
    spread = np.zeros(((PER_LINK + OWN_TERMS) * dof, 1))
    return TorqueModel(
        estimator="rigid",
        joint_names=robot.joint_names,
        robot=robot,
        base_inputs=0,
        inputs=0,
        period=math.inf,
        physics=Physics(robot, Dynamics(robot).parameters, np.zeros((OWN_TERMS, dof)), spread),
        familiarity=Familiarity.of(np.zeros((1, 2 * dof))),
        near=weights,
        far=weights,
        noise=np.zeros(dof),
        name=f"the URDF of {robot.name}",
    )


def read_model(path: str | os.PathLike[str]) -> TorqueModel:
    """The model that `metadata` described, with its network."""
    session = Session(path)
    if KEY not in session.metadata:
        raise session.mismatch("a model from `liestream train torque`")
    try:
        content = json.loads(session.metadata[KEY])
        if not (version := content["version"]) > VERSION:
            return _parsed(content, session)
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{session.path}: its description is damaged ({cause}); train it again") from None
    raise InputError(
        f"{session.path} is a torque model of format {version}, newer than the {VERSION} that this liestream reads; "
        "upgrade liestream, or train it again"
    )


def _parsed(content: dict[str, Any], session: Session) -> TorqueModel:
    names, base, inputs = tuple(map(str, content["joint_names"])), int(content["base_inputs"]), int(content["inputs"])
    robot = None if content["robot"] is None else robot_from(content["robot"])
    dof, physics, familiar = len(names), content["physics"], content["familiarity"]
    states = 2 * dof + base
    widths = dict(zip(ESTIMATORS, (states + 2 * dof, states, 0, 0), strict=True))
    ports = {name: port.shape for name, port in (session.inputs | session.outputs).items()}
    if (
        (content["version"], content["rate"], inputs) != (VERSION, RATE, widths.get(content["estimator"]))
        or not (1 <= dof <= MAX_JOINTS and base >= 0)
        or (robot and robot.dof != dof)
        or (physics is None) != (content["estimator"] == "lstm")
        or ports != {"torque": (1, dof)} | ({"window": (WINDOW, 1, inputs)} if inputs else {})
    ):
        raise ValueError("its parts do not agree")
    if physics is not None:
        shared = _array(physics["shared"], PER_LINK * dof if robot else 3 * dof * dof)
        spread = _array(physics["spread"], *[len(shared) + OWN_TERMS * dof] * 2)
        physics = Physics(robot, shared, _array(physics["own"], OWN_TERMS, dof), spread)
    near, far = _array(content["near"], CAUSES, dof), _array(content["far"], CAUSES, dof)
    landmarks, scale = _array(familiar["landmarks"], -1, states), _array(familiar["scale"], states)
    period, radius = _array([content["period"], familiar["radius"]], 2).tolist()
    # A threshold that is not above 0 would hide every contact.
    if min(*near[0], *far[0], *scale, period, radius, len(landmarks)) <= 0 or min(near.min(), far.min()) < 0:
        raise ValueError("a size is not above 0")
    return TorqueModel(
        estimator=content["estimator"],
        joint_names=names,
        robot=robot,
        base_inputs=base,
        inputs=inputs,
        period=period,
        physics=physics,
        familiarity=Familiarity(landmarks, scale, radius),
        near=near,
        far=far,
        noise=_array(content["noise"], dof),
        gains=None if content["gains"] is None else _array(content["gains"], dof),
        network=session if inputs else None,
        name=str(session.path),
    )


def _array(values: Any, *shape: int) -> Array:
    array = np.array(values, dtype=float).reshape(shape)
    if not np.isfinite(array).all():
        raise ValueError("a number is not finite")
    return array
