"""ROS joint states and poses as ours. What cannot be used raises ValueError."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from liestream.messages import JointState, Pose
from liestream.recording.ros.cdr import Fields
from liestream.streams.clock import NS

POSE_TYPES = {
    "nav_msgs/msg/Odometry",
    *(
        f"geometry_msgs/msg/{kind}{end}"
        for kind in ("Pose", "PoseWithCovariance", "Transform")
        for end in ("", "Stamped")
    ),
}
_ANGULAR_FIRST = np.ix_([3, 4, 5, 0, 1, 2], [3, 4, 5, 0, 1, 2])


class JointPicker:
    """Takes the joints `names`, in that order, from the JointStates of one topic.

    A message with only some of them is refused if they are `required`, and else passed over.
    """

    def __init__(self, names: Sequence[str], *, required: bool) -> None:
        self._required = required
        self._names, self._others = names, dict[str, None]()
        self._last: JointState | None = None

    def pick(self, record: Fields, stamp: int) -> JointState | None:
        """None for a message that is only about other joints."""
        places = {name: place for place, name in enumerate(record["name"])}
        order = [places[name] for name in self._names if name in places]
        if not order:
            if len(self._others) < 100:
                self._others.update(dict.fromkeys(places))
            return None
        if len(order) < len(self._names):
            if self._required:
                raise ValueError(self._lacking(list(places)))
            return None
        q, dq, tau = (
            np.array(record[field][order], float) if len(record[field]) > max(order) else None
            for field in ("position", "velocity", "effort")
        )
        if q is None:
            raise ValueError(f"it has {len(record['position'])} positions for {len(places)} names")
        if dq is None or np.isnan(dq).any():  # ros2_control writes NaN for what it does not measure
            last = self._last
            if last is None:
                dq = np.zeros_like(q)
            else:
                dq = (q - last.q) * NS / (stamp - last.stamp) if stamp > last.stamp else last.dq
        self._last = JointState(stamp=stamp, q=q, dq=dq, tau=None if tau is None or np.isnan(tau).all() else tau)
        return self._last

    def finish(self) -> None:
        """Refuses a topic whose messages were all about other joints."""
        if self._last is None and self._others:
            raise ValueError(self._lacking(list(self._others)))

    def _lacking(self, found: list[str]) -> str:
        missing = ", ".join(name for name in self._names if name not in found)
        return f"it lacks the joints {missing} and has {', '.join(found)}; give a robot whose joints have those names"


def pose_of(record: Fields, stamp: int) -> Pose:
    """Any of the `POSE_TYPES`."""
    covariance = None
    while inner := record.get("pose") or record.get("transform"):
        if "covariance" in record and record["covariance"].any():
            covariance = record["covariance"].reshape(6, 6)[_ANGULAR_FIRST]
        record = inner
    place = record.get("position") or record["translation"]
    turn = record.get("orientation") or record["rotation"]
    xyz, xyzw = [place[axis] for axis in "xyz"], [turn[axis] for axis in "xyzw"]
    pose = np.eye(4)
    pose[:3, 3] = xyz
    if not np.isfinite(xyzw).all():  # a tracker that lost its body
        pose[:3, :3] = np.nan
    elif any(xyzw):  # all zero in a message whose orientation was never set
        pose[:3, :3] = Rotation.from_quat(xyzw).as_matrix()
    return Pose(stamp=stamp, pose=pose, covariance=covariance)
