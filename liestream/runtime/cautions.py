"""The warnings about a graph's arms that can be given before they move."""

from collections.abc import Iterator

from liestream.robots.outline import outline_of
from liestream.robots.space_limits import Limits
from liestream.runtime.graph_spec import SPEED_LIMIT, ArmSpec, GraphSpec


def cautions(spec: GraphSpec, *, live: bool) -> Iterator[str]:
    """For a real arm at full speed with no limits in space, and for limits on links of unknown shape."""
    for arm in spec.arms.values():
        robot, title = arm.drive.robot, "the arm" if arm.name == "arm" else f"the arm {arm.name!r}"
        unlimited = robot.limits in (None, Limits()) and arm.stream(SPEED_LIMIT) not in spec.sources
        if live and unlimited and arm.stream("setpoints") in spec.sources and _is_real_and_fast(arm):
            yield (
                f"{title} may move at full speed, with no limits in space and none on its tool's speed; "
                "give it robot.with_limits(ls.Limits(...)), or a lower speed="
            )
        if robot.limits is not None and (guessed := outline_of(robot).guessed):
            links = ", ".join(guessed[:3]) + (f" and {len(guessed) - 3} more links" if guessed[3:] else "")
            yield (
                f"{title} lacks a collision shape or its mesh file on {links}, so its limits hold for capsules from "
                "joint to joint, which may not enclose the links; put the meshes beside the URDF, or use with_shape"
            )


def _is_real_and_fast(arm: ArmSpec) -> bool:
    """A driver that does not say whether it is `real` is taken to be."""
    from liestream.sim.arm import Arm as SimulatedArm

    drive = arm.drive
    return drive.enabled and drive.speed == 1 and getattr(drive.arm, "real", not isinstance(drive.arm, SimulatedArm))
