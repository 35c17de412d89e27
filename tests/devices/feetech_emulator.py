"""Six STS3215 servos behind a pseudo-terminal, byte for byte. It shares no code with the driver."""

import os
import select
import struct
import threading
import tty

NAMES = ("shoulder_pan", "shoulder_lift", "elbow_flex", "wrist_flex", "wrist_roll", "gripper")
# Homing offset, least and greatest position.
CALIBRATION = (
    (-1470, 758, 3292),
    (157, 812, 3184),
    (-35, 900, 3100),
    (2000, 880, 3200),
    (9, 0, 4095),
    (70, 2030, 3430),
)


class Servo:
    """With torque it reaches its goal at once, but for `sag` steps, unless `blocked` or its speed means a stop."""

    def __init__(self, offset, low, high):
        self.table, self.errors, self.blocked, self.sag = bytearray(87), 0, False, 0
        middle = (low + high) // 2
        for address, value in {
            3: 777,
            9: low,
            11: high,
            18: 12,
            31: abs(offset) | (offset < 0) << 11,
            48: 1000,
        }.items():
            self[address] = value
        self[56], self.visited = middle, []

    def __getitem__(self, address):
        return struct.unpack_from("<H", self.table, address)[0]

    def __setitem__(self, address, value):
        struct.pack_into("<H", self.table, address, value)

    def store(self, address, data):
        self.table[address : address + len(data)] = data
        if self.table[40] and not self.blocked and (self[46] or self.table[18] & 8):
            self[56] = min(max(self[42], self[9]), self[11]) - self.sag
            self.visited.append(self[56])


class Emulator:
    """`spoil` holds functions, each of which changes the bytes of one answer."""

    def __init__(self):
        self.servos = {number: Servo(*own) for number, own in enumerate(CALIBRATION, 1)}
        self.packets, self.spoil, self._ended = [], [], False
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.port = os.ttyname(self._slave)
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def unplug(self):
        if not self._ended:
            self._ended = True
            self._thread.join()
            os.close(self._master)
            os.close(self._slave)

    def _serve(self):
        heard = b""
        while not self._ended:
            if select.select([self._master], [], [], 0.01)[0]:
                heard += os.read(self._master, 4096)
            while len(heard) >= 4 and len(heard) >= 4 + heard[3]:
                packet, heard = heard[: 4 + heard[3]], heard[4 + heard[3] :]
                self.packets.append(packet)
                sound = packet[:2] == b"\xff\xff" and sum(packet[2:]) % 256 == 255
                if sound and (answer := self._obey(packet[2], packet[4], packet[5:-1])):
                    os.write(self._master, self.spoil.pop(0)(answer) if self.spoil else answer)

    def _obey(self, number, instruction, data):
        if instruction == 0x03 and number in self.servos:
            self.servos[number].store(data[0], data[1:])
            return self._status(number, 0, 0)
        if instruction == 0x82 and number == 0xFE:
            return b"".join(self._status(each, data[0], data[1]) for each in data[2:] if each in self.servos)
        if instruction == 0x83 and number == 0xFE:
            for at in range(2, len(data), data[1] + 1):
                if data[at] in self.servos:
                    self.servos[data[at]].store(data[0], data[at + 1 : at + 1 + data[1]])
        return b""

    def _status(self, number, address, size):
        servo = self.servos[number]
        body = [number, size + 2, servo.errors, *servo.table[address : address + size]]
        return bytes([255, 255, *body, 255 - sum(body) % 256])
