"""The recorder under a live load, beside `rosbags` serializing into the `mcap` writer.

The load is noisy 640x480 colour and depth at 30 Hz, and three small messages at 1 kHz. Then a whole live
graph is recorded, and `liestream replay` is given a short recording and a long one. It fails if a message is missing
or dropped, or if the long replay needs 5% more memory. The live parts need an idle machine.
"""

import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
from mcap.reader import make_reader
from mcap.writer import Writer
from reactivex import operators as ops
from rosbags.typesys import Stores, get_typestore

import liestream as ls
from benchmarks.common import Camera, table
from liestream.messages import Frame, Intrinsics, JointCommand, JointState
from liestream.recording.channels import warm_up
from liestream.recording.journal import Arrival, Instant
from liestream.recording.native import NativeRecording
from liestream.recording.writer import Recorder

SECONDS = 2
LIVE_SECONDS = 6
REPLAYED_SECONDS = (0.8, 8)
# The kernel's peak for this program alone: getrusage would count the memory of the process that started it.
WITH_PEAK = """import atexit, runpy, sys
atexit.register(lambda: print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0], file=sys.stderr))
runpy.run_module("liestream", run_name="__main__")"""
NAMES = [f"joint{n}" for n in range(7)]


def load():
    """For each millisecond, its messages by stream."""
    rng = np.random.default_rng(0)
    camera = Intrinsics(width=640, height=480, fx=600, fy=600, cx=320, cy=240)
    image = rng.normal(128, 20, (480, 640, 3)).astype(np.uint8)
    depth = rng.normal(1, 0.01, (480, 640)).astype(np.float32)
    for tick in range(SECONDS * 1000):
        stamp, (q, dq, tau) = tick * 1_000_000, rng.normal(size=(3, 7))
        messages = {
            "joints": JointState(stamp=stamp, q=q, dq=dq, tau=tau),
            "command": JointCommand(stamp=stamp, q=dq, dq=q),
            "arrivals": Instant((Arrival("arm", "tick", stamp, stamp, True),)),
        }
        if tick * 30 % 1000 < 30:
            messages["camera"] = Frame(stamp=stamp, image=image, depth=depth, intrinsics=camera)
        yield stamp, messages


class Peer:
    """Stock tools with their defaults. It has less to do: no camera info, and no arrivals."""

    def __init__(self, path):
        self.store, self.writer, self.channels = get_typestore(Stores.ROS2_JAZZY), Writer(str(path)), {}
        self.writer.start("ros2")

    def write(self, stream, stamp, message):
        types = self.store.types
        header = types["std_msgs/msg/Header"](types["builtin_interfaces/msg/Time"](*divmod(stamp, 10**9)), "")
        if isinstance(message, Frame):
            for encoding, image in (("bgr8", message.image), ("32FC1", message.depth)):
                data = image.view(np.uint8).ravel()
                ros = types["sensor_msgs/msg/Image"](header, 480, 640, encoding, 0, image.strides[0], data)
                self.add(encoding, stamp, ros)
        elif not isinstance(message, Instant):
            tau = getattr(message, "tau", message.q[:0])
            self.add(stream, stamp, types["sensor_msgs/msg/JointState"](header, NAMES, message.q, message.dq, tau))

    def add(self, topic, stamp, ros):
        if topic not in self.channels:
            self.channels[topic] = self.writer.register_channel(topic, "cdr", 0)
        self.writer.add_message(self.channels[topic], stamp, self.store.serialize_cdr(ros, ros.__msgtype__), stamp)

    def close(self):
        self.writer.finish()


def measure(name, recorder, ticks, path):
    waits = {True: [], False: []}
    start, cpu = time.perf_counter(), time.process_time()
    for stamp, messages in ticks:
        time.sleep(max(0, start + stamp / 1e9 - time.perf_counter()))
        for stream, message in messages.items():
            before = time.perf_counter()
            recorder.write(stream, stamp, message)
            waits[stream == "camera"].append(time.perf_counter() - before)
    recorder.close()
    cores = (time.process_time() - cpu) / SECONDS
    small, frame = (np.percentile(waits[big], [50, 99]) * 1e6 for big in (False, True))
    rate = path.stat().st_size / SECONDS / 1e6
    return name, f"{cores:.2f}", f"{rate:.0f}", *("{:.0f}, {:.0f}".format(*waited) for waited in (small, frame))


def writers(folder):
    ticks, path = list(load()), folder / "load.mcap"
    warm_up()  # as a live run does
    recorder = Recorder(path, header={}, joint_names={"joints": NAMES, "command": NAMES}, threaded=True)
    ours = measure("liestream", recorder, ticks, path)
    kept = sum(1 for _ in NativeRecording(path).entries())
    peer = measure("rosbags and mcap", Peer(path), ticks, path)
    path.unlink()
    table(("Writer", "Cores", "MB/s", "Small write: median, p99 µs", "Frame write: median, p99 µs"), [ours, peer])
    return kept == sum(len(messages) for _, messages in ticks)


class CountingArm(ls.sim.Arm):
    """Counts the commands that reach it in the motor's process, one for each tick's reading."""

    def __init__(self, robot, tally):
        super().__init__(robot, period=0.001)
        self.tally, self.written = tally, 0

    def write(self, command):
        self.written += 1
        super().write(command)

    def close(self):
        self.tally.write_text(str(self.written))
        super().close()


class Shutter(Camera):
    """Ends before the run does, so that no frame is still on its way when the run stops."""

    def read(self, now):
        if self.exposed >= 30 * LIVE_SECONDS:
            raise EOFError
        return super().read(now)


def live_graph(folder):
    """The devices count what they produce, and the stock reader counts what the file has."""
    path, robot, graph = folder / "live.mcap", ls.Robot.ur5e(), ls.Graph()
    frame = next(load())[1]["camera"]
    arm, camera = CountingArm(robot, folder / "tally"), Shutter(frame.image, frame.depth)
    graph.joints(robot, arm)
    graph.stream("stamps", ls.sources.camera(camera).pipe(ops.map(lambda frame: frame.stamp)))
    report = graph.run(record=path)
    if not report.ok:
        raise SystemExit(str(report))
    with path.open("rb") as file:
        stored = Counter(channel.topic for _, channel, _ in make_reader(file).iter_messages(log_time_order=False))
    path.unlink()
    ticks = int(arm.tally.read_text())
    produced = dict.fromkeys(("/joints", "/commands"), ticks)
    produced |= dict.fromkeys(("/camera/image_raw", "/camera/depth/image_raw"), camera.exposed)
    drops = {topic: report.drops.get(topic.split("/")[1], 0) for topic in produced}
    rows = [(topic, count, stored[topic], drops[topic]) for topic, count in produced.items()]
    table((f"Live for {report.duration:.1f} s", "Produced", "In the file", "Drops reported"), rows)
    return not report.drops and all(stored[topic] == count for topic, count in produced.items())


def peak_mb(*arguments):
    done = subprocess.run([sys.executable, "-c", WITH_PEAK, *map(str, arguments)], capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stdout + done.stderr)
    return int(done.stderr.split()[-1]) * 1024 / 1e6


def replay_memory(folder):
    sizes, peaks = [], []
    for seconds in REPLAYED_SECONDS:
        path = folder / f"{seconds}.mcap"
        peak_mb("run", "servo", "--clock", "virtual", "--duration", seconds, "--record", path)
        sizes.append(path.stat().st_size / 1e6)
        peaks.append(peak_mb("replay", path, "--check"))
    rows = zip(REPLAYED_SECONDS, sizes, peaks, strict=True)
    table(
        ("`replay --check` of", "File, MB", "Peak memory, MB", "Ratio"),
        [(f"{seconds:g} s", f"{size:.0f}", f"{peak:.1f}", f"{peak / peaks[0]:.2f}") for seconds, size, peak in rows],
    )
    return peaks[1] <= 1.05 * peaks[0]


def main():
    failed = []
    with tempfile.TemporaryDirectory() as folder:
        for part in (writers, live_graph, replay_memory):
            if not part(Path(folder)):
                failed.append(part.__name__)
            print()
    raise SystemExit(f"fell short: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
