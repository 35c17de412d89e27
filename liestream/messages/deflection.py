"""What a hand controller emits."""

from dataclasses import dataclass

from liestream.lie import Array
from liestream.messages.registry import register_message


@register_message
@dataclass(frozen=True, kw_only=True, eq=False)
class Deflection:
    """A hand controller's six `axes` from -1 to 1, angular first, in base axes. `grip` asks for a gripper's opening."""

    stamp: int
    axes: Array
    grip: float | None = None
