"""Between threads, processes and machines: workers, shared memory and ZeroMQ."""

from typing import TYPE_CHECKING

from liestream.lazy import on_first_use

if TYPE_CHECKING:
    from liestream.transport.publisher import Publisher as Publisher
    from liestream.transport.remote_arm import RemoteArm as RemoteArm
    from liestream.transport.subscriber import RemoteCamera as RemoteCamera
else:
    __all__, __getattr__, __dir__ = on_first_use(
        __name__, {"publisher": "Publisher", "remote_arm": "RemoteArm", "subscriber": "RemoteCamera"}
    )
