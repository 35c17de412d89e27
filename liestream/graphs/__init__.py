"""Ready-made graphs, each short enough to copy and change."""

from typing import TYPE_CHECKING

from liestream.lazy import load_on_first_use

if TYPE_CHECKING:
    from liestream.graphs.excite import excite as excite
    from liestream.graphs.focus import focus as focus
    from liestream.graphs.guide import guide as guide
    from liestream.graphs.jog import jog as jog
    from liestream.graphs.recipes import View as View, recorded as recorded
    from liestream.graphs.track_people import track_people as track_people
    from liestream.graphs.visual_servo import visual_servo as visual_servo
else:
    load_on_first_use(__name__)
