"""Ready-made graphs, each short enough to copy and change."""

from typing import TYPE_CHECKING

from liestream.lazy import on_first_use

if TYPE_CHECKING:
    from liestream.graphs.exciting import excite as excite
    from liestream.graphs.focusing import focus as focus
    from liestream.graphs.guiding import guide as guide, jog as jog
    from liestream.graphs.people import track_people as track_people
    from liestream.graphs.recipes import View as View, recorded as recorded
    from liestream.graphs.servo import visual_servo as visual_servo
else:
    __all__, __getattr__, __dir__ = on_first_use(
        __name__,
        {
            "exciting": "excite",
            "focusing": "focus",
            "guiding": "guide jog",
            "people": "track_people",
            "recipes": "View recorded",
            "servo": "visual_servo",
        },
    )
