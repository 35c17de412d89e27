"""Simulated arms and a camera. Given the same seeds, they do the same every time."""

from typing import TYPE_CHECKING

from liestream.lazy import load_on_first_use

if TYPE_CHECKING:
    from liestream.sim.arm import Arm as Arm
    from liestream.sim.camera import Camera as Camera
    from liestream.sim.flaws import Flaws as Flaws
    from liestream.sim.motions import handheld as handheld, wander as wander
    from liestream.sim.physics import PhysicsArm as PhysicsArm
    from liestream.sim.pushes import Push as Push
    from liestream.sim.render import Renderer as Renderer
else:
    load_on_first_use(__name__)
