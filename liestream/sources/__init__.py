"""Sources, which bring streams into a graph. Each has a name, which the report and a recording use."""

from typing import TYPE_CHECKING

from liestream.lazy import load_on_first_use

if TYPE_CHECKING:
    from liestream.sources.files import (
        joint_table as joint_table,
        pose_table as pose_table,
        recorded as recorded,
        video as video,
    )
    from liestream.sources.hand import hand as hand, keyboard as keyboard, spacemouse as spacemouse
    from liestream.sources.sensors import camera as camera, external as external, sensor as sensor
    from liestream.sources.subscribe import subscribe as subscribe
else:
    load_on_first_use(__name__)
