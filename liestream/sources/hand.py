"""Teleoperation: hand controllers as intentions, which correct a running task and expire when they are let go."""

import reactivex as rx
from reactivex import Observable
from reactivex import operators as ops

from liestream.devices.hand_controllers import Keyboard, SpaceMouse
from liestream.lie import Feature
from liestream.messages import Deflection
from liestream.motion.jog import Jog
from liestream.sources.sensors import sensor
from liestream.streams.device_protocols import Sensor


def hand(
    device: Sensor[Deflection], name: str, *, max_speed: float = 0.1, max_turn: float = 0.5
) -> Observable[Feature]:
    """Intentions from a sensor that returns a `Deflection` about every 20 ms while it is held.

    Full deflection is `max_speed` m/s and `max_turn` rad/s. The intention expires 0.15 s after the last one.
    """
    Jog(max_speed, max_turn)  # refuses bad limits now, and not when the graph runs
    deflections = sensor(device, name, keep="all")

    def start(_: object) -> Observable[Feature]:
        jog = Jog(max_speed, max_turn)

        def intend(deflection: Deflection) -> Feature:
            return jog.deflect(deflection.stamp, deflection.axes)

        return deflections.pipe(ops.map(intend))

    return rx.defer(start)


def spacemouse(*, max_speed: float = 0.1, max_turn: float = 0.5) -> Observable[Feature]:
    """A SpaceMouse as an intention: pushed away is +x, left is +y and up is +z of the base.

    Full deflection is `max_speed` m/s and `max_turn` rad/s.

    Example: `op.associate(reflex, intentions=[ls.sources.spacemouse()])`
    """
    return hand(SpaceMouse(), "spacemouse", max_speed=max_speed, max_turn=max_turn)


def keyboard(*, max_speed: float = 0.05, max_turn: float = 0.3) -> Observable[Feature]:
    """The terminal's keys as an intention: w s, a d and r f move along x, y and z; l j, i k and u o turn about them.

    The axes are the base's, and a key is `max_speed` m/s or `max_turn` rad/s.
    """
    return hand(Keyboard(), "keyboard", max_speed=max_speed, max_turn=max_turn)
