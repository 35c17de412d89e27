"""Moves messages between threads, processes and machines: worker pools, ZeroMQ and MPI."""

from typing import TYPE_CHECKING

from liestream.lazy import load_on_first_use

if TYPE_CHECKING:
    from liestream.transport.network.publisher import Publisher as Publisher
    from liestream.transport.network.remote_arm import RemoteArm as RemoteArm
    from liestream.transport.network.subscriber import RemoteCamera as RemoteCamera
else:
    load_on_first_use(__name__)
