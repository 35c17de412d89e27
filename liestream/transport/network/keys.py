"""CurveZMQ keys: generating them, loading them, and admitting only the listed clients."""

import os
import re
import threading
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import zmq
from zmq.utils import z85

from liestream.errors import InputError

Folder = str | os.PathLike[str]

_KEY = re.compile(rb'^\s*(public|secret)-key = "([0-9a-zA-Z.:+=^!/*?&<>()\[\]{}@%$#-]{40})"', re.MULTILINE)
_OWN, _SERVER, _CLIENTS = "own.key_secret", "server.key", "clients"


@dataclass(frozen=True)
class KeyPair:
    """Two keys of 40 characters of Z85."""

    public: bytes
    secret: bytes = field(repr=False)


def new_pair() -> KeyPair:
    """A random pair."""
    return KeyPair(*zmq.curve_keypair())


def secure_server(socket: zmq.Socket[Any], own: KeyPair, clients: Iterable[bytes]) -> None:
    """Encrypts a socket and admits only these public keys. Call it before `bind`, once for each context."""
    # Through a shadow, so that ending the context wakes the thread and does not close its socket under it.
    zap: zmq.Socket[Any] = zmq.Context.shadow(socket.context.underlying).socket(zmq.REP)
    zap.bind("inproc://zeromq.zap.01")
    threading.Thread(target=_authenticate, args=(zap, frozenset(clients)), name="liestream keys", daemon=True).start()
    socket.zap_domain = b"liestream"
    with suppress(zmq.ZMQError):  # not every build has it; without it, ZeroMQ admits anyone once the handler is gone
        socket.zap_enforce_domain = 1
    socket.curve_publickey, socket.curve_secretkey, socket.curve_server = own.public, own.secret, True


def secure_client(socket: zmq.Socket[Any], own: KeyPair, server: bytes) -> None:
    """Encrypts a socket and trusts only the server with this public key. Call it before `connect`."""
    socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = own.public, own.secret, server


def make_keys(folder: Folder, client: str = "client") -> list[Path]:
    """Makes FOLDER/server unless it is there, and FOLDER/CLIENT, which it lists. Returns both. Overwrites nothing."""
    if not re.fullmatch(r"[A-Za-z0-9][\w-]{0,63}", client) or client.lower() == "server":
        raise InputError(f"a client's name is made of letters, digits, _ and -, and is not 'server'; not {client!r}")
    server, own = Path(folder) / "server", Path(folder) / client
    listed = server / _CLIENTS / f"{client}.key"
    if taken := [path for path in (own, listed) if os.path.lexists(path)]:
        raise InputError(f"{taken[0]} exists, and keys are never overwritten; add a client with --client NAME")
    try:
        if not server.exists():
            _write(server / _OWN, new_pair())
        server_key, pair = _own(server).public, new_pair()
        _write(own / _OWN, pair)
        _write(own / _SERVER, server_key)
        _write(listed, pair.public)
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}; choose a folder that you can write to") from None
    return [server, own]


def server_keys(folder: Folder) -> tuple[KeyPair, list[bytes]]:
    """The arguments of `secure_server`, from a server's folder."""
    own, files = _own(Path(folder)), sorted((Path(folder) / _CLIENTS).glob("*.key"))
    if not files:
        raise InputError(f"{folder} lists no clients; the side that binds takes the folder 'server' of `keygen`")
    return own, [_read(file, b"public") for file in files]


def client_keys(folder: Folder) -> tuple[KeyPair, bytes]:
    """The arguments of `secure_client`, from a client's folder."""
    return _own(Path(folder)), _read(Path(folder) / _SERVER, b"public")


def _own(folder: Path) -> KeyPair:
    file = folder / _OWN
    pair = KeyPair(_read(file, b"public"), _read(file, b"secret"))
    if os.name == "posix" and file.stat().st_mode & 0o077:
        raise InputError(f"{file} is secret, but others can read it; chmod 600 it")
    with suppress(zmq.ZMQError):
        if zmq.curve_public(pair.secret) == pair.public:
            return pair
    raise InputError(f"the two keys in {file} are no pair; copy it again, or make new ones with `liestream keygen`")


def _read(file: Path, which: bytes) -> bytes:
    remedy = "the side that binds takes the folder 'server' of `liestream keygen`, and the other a client's"
    try:
        with file.open("rb") as opened:
            keys: dict[bytes, bytes] = dict(_KEY.findall(opened.read(4096)))
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}; {remedy}") from None
    if which not in keys:
        raise InputError(f"{file} holds no {which.decode()} key; {remedy}")
    return keys[which]


def _write(file: Path, key: KeyPair | bytes) -> None:
    """Writes a ZeroMQ certificate, which other languages' bindings can read."""
    keys = {"public": key.public, "secret": key.secret} if isinstance(key, KeyPair) else {"public": key}
    lines = "".join(f'    {which}-key = "{value.decode()}"\n' for which, value in keys.items())
    file.parent.mkdir(0o700, parents=True, exist_ok=True)
    with os.fdopen(os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as opened:
        opened.write(f'metadata\n    liestream-keys = "1"\ncurve\n{lines}')


def _authenticate(zap: zmq.Socket[Any], clients: frozenset[bytes]) -> None:
    """The ZAP handler: answers ZeroMQ's authentication requests (RFC 27) until the context ends."""
    with suppress(zmq.ContextTerminated):
        while True:
            version, request, _, _, _, mechanism, *keys = zap.recv_multipart()
            admitted = mechanism == b"CURVE" and z85.encode(keys[0]) in clients
            zap.send_multipart([version, request, b"200" if admitted else b"400", b"", b"", b""])
    zap.close(0)
