"""Stand-ins for a Universal Robot: its RTDE and Robotiq sockets, and ur_rtde's classes."""

import contextlib
import ctypes
import multiprocessing
import os
import select
import socket
import struct
import threading
import time

Q, QD, CURRENTS = [0.1, -1.2, 1.3, -0.4, 0.5, 0.6], [0.01] * 6, [1.0, 2.0, 3.0, 0.4, 0.5, 0.6]


def own_socket(port):
    """ur_rtde's ports are fixed, so each test process takes a loopback address of its own."""
    pid = os.getpid()
    return socket.create_server((f"127.{64 + (pid >> 16)}.{pid >> 8 & 255}.{pid & 255}", port))


class Server:
    def __init__(self, port, worker=threading.Thread):
        self.listener, self.ended = own_socket(port), False
        self.host, self.port = self.listener.getsockname()
        self._thread = worker(target=self._accept, daemon=True)
        self._thread.start()

    def end(self):
        self.ended = True
        if not isinstance(self._thread, threading.Thread):
            self._thread.kill()
        self._thread.join()
        self.listener.close()

    def _accept(self):
        while not self.ended:
            if select.select([self.listener], [], [], 0.005)[0]:
                threading.Thread(target=self._attend, args=(self.listener.accept()[0],), daemon=True).start()

    def _attend(self, link):
        with link, contextlib.suppress(OSError):
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.serve(link)


class Shared(ctypes.Structure):
    _fields_ = [(name, ctypes.c_int) for name in ("major", "frozen", "safety", "inputs", "frequency")]


class Rtde(Server):
    """The output half of RTDE, version 2. The real library holds the GIL as it connects, so it needs this `apart`."""

    def __init__(self, apart=False):
        self.state = multiprocessing.RawValue(Shared, 5, 0, 1)
        super().__init__(30004, multiprocessing.get_context("fork").Process if apart else threading.Thread)

    def _fields(self):
        return {
            "timestamp": ("DOUBLE", "d", [time.monotonic()]),
            "actual_q": ("VECTOR6D", "6d", Q),
            "actual_qd": ("VECTOR6D", "6d", QD),
            "actual_current": ("VECTOR6D", "6d", CURRENTS),
            "robot_mode": ("INT32", "i", [7]),
            "runtime_state": ("UINT32", "I", [1]),
            "safety_status_bits": ("UINT32", "I", [self.state.safety]),
            "target_speed_fraction": ("DOUBLE", "d", [1.0]),
        }

    def serve(self, link):
        def send(kind, body):
            link.sendall(struct.pack(">HB", 3 + len(body), ord(kind)) + body)

        names, started = [], False
        while not self.ended:
            if select.select([link], [], [], 0.002)[0]:
                if not (head := link.recv(3, socket.MSG_WAITALL)):
                    return
                size, kind = struct.unpack(">HB", head)
                kind, body = chr(kind), link.recv(size - 3, socket.MSG_WAITALL) if size > 3 else b""
                self.state.inputs += kind == "I"
                if kind == "v":
                    send(kind, struct.pack(">4I", self.state.major, 15, 0, 0))
                elif kind == "O":
                    self.state.frequency = round(*struct.unpack(">d", body[:8]))
                    names = body[8:].decode().strip(",").split(",")
                    send(kind, b"\x01" + ",".join(self._fields()[name][0] for name in names).encode())
                else:
                    send(kind, b"\x01")
                    started = kind == "S"
            elif started and not self.state.frozen:
                fields = self._fields()
                send("U", b"\x01" + b"".join(struct.pack(">" + fields[name][1], *fields[name][2]) for name in names))


class RobotiqCap(Server):
    """Left by an automatic release. The gripper behind it sees ACT and ATR only when it is polled."""

    def __init__(self):
        self.values, self.answering = {"STA": 1, "FLT": 0, "ACT": 1, "ATR": 1}, threading.Event()
        self.answering.set()
        self.positions = []
        super().__init__(0)

    def serve(self, link):
        for line in link.makefile():
            self.answering.wait()
            verb, *words = line.split()
            if verb == "SET":
                self.values |= dict(zip(words[::2], map(int, words[1::2]), strict=True))
                self.positions += [self.values["POS"]] if "POS" in words else []
            elif not self.values["ATR"] and (not self.values["ACT"] or self.values["STA"] == 0):
                self.values["STA"] = 3 * self.values["ACT"]
            link.sendall(b"ack" if verb == "SET" else f"{words[0]} {self.values[words[0]]}\n".encode())


class Controller:
    """The state behind fakes of ur_rtde's classes. Each call to one is held against the real class's signature."""

    def __init__(self):
        self.calls, self.safety, self.script, self.mode = [], 1, 1, 7
        self.connected, self.remote, self.hang, self.slider = True, True, None, 1.0

    def fake(self, real):
        controller = self

        class Fake:
            def __init__(self, *arguments):
                check_call(real.__init__, arguments)
                if real.__name__ == "RTDEControlInterface":
                    if not controller.remote:
                        raise RuntimeError("ur_rtde: Please enable remote control on the robot!")
                    controller.script = 2
                controller.calls.append((real.__name__,))

            def __getattr__(self, name):
                def call(*arguments):
                    check_call(getattr(real, name), arguments)
                    return controller.answer(name, arguments)

                return call

        return Fake

    def answer(self, name, arguments):
        facts = {
            "getTimestamp": time.monotonic(),
            "getActualQ": Q,
            "getActualQd": QD,
            "getActualCurrent": CURRENTS,
            "getRobotMode": self.mode,
            "getRuntimeState": self.script,
            "getSafetyStatusBits": self.safety,
            "getTargetSpeedFraction": self.slider,
            "isConnected": self.connected,
            "isProgramRunning": self.script == 2,
        }
        if name in facts:
            return facts[name]
        self.calls.append((name, *arguments))
        if name == "servoStop" and self.hang:
            self.hang.wait()
        if name == "stop" and not self.remote:
            raise RuntimeError("Failed to execute: stop")
        # ur_rtde withdraws its command in a protective or an emergency stop.
        if name == "stop" or (name == "stopScript" and self.script == 2 and not self.safety & (1 << 2 | 1 << 7)):
            self.script = 1
        return self.script == 2

    def names(self):
        return [call[0] for call in self.calls]


def check_call(method, arguments):
    """pybind11 puts the signature on the docstring's first line."""
    line = method.__doc__.splitlines()[0]
    parameters = line[line.index("(") + 1 : line.rindex(") ->")].split(", ")[1:]
    assert sum("=" not in each for each in parameters) <= len(arguments) <= len(parameters), line
    for argument, parameter in zip(arguments, parameters, strict=False):
        assert type(argument).__name__ in parameter.partition(": ")[2].lower(), (argument, line)
