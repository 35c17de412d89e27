"""Writes ROS bags with `rosbags`, whose encoders share nothing with our decoders."""

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

START = 1_700_000_000 * 10**9
MS = 10**6


class Bag:
    """`form` is ros1, bz2, lz4, db3, mcap, zstd or whole. Times are milliseconds after START."""

    def __init__(self, folder, form="db3"):
        self.ros1 = form in ("ros1", "bz2", "lz4")
        self.store = get_typestore(Stores.ROS1_NOETIC if self.ros1 else Stores.LATEST)
        self.path, self.topics = folder / form, {}
        if self.ros1:
            self.writer = rosbag1.Writer(self.path)
            self.writer.chunk_threshold = 1000
            if form != "ros1":
                self.writer.set_compression(rosbag1.Writer.CompressionFormat[form.upper()])
        else:
            plugin = rosbag2.StoragePlugin.MCAP if form == "mcap" else rosbag2.StoragePlugin.SQLITE3
            self.writer = rosbag2.Writer(self.path, version=9, storage_plugin=plugin)
            if mode := {"zstd": "MESSAGE", "whole": "FILE"}.get(form):
                self.writer.set_compression(rosbag2.CompressionMode[mode], rosbag2.CompressionFormat.ZSTD)

    def __enter__(self):
        self.writer.open()
        return self

    def __exit__(self, *_):
        self.writer.close()

    def make(self, kind, *fields):
        return self.store.types[kind.replace("/", "/msg/")](*fields)

    def header(self, stamp):
        time = self.make("builtin_interfaces/Time", *divmod(stamp, 10**9))
        return self.make("std_msgs/Header", *([7] if self.ros1 else []), time, "base")

    def add(self, topic, ms, kind, *fields, stamp=None, late=0):
        message = self.make(kind, self.header(START + ms * MS if stamp is None else stamp), *fields)
        if topic not in self.topics:
            self.topics[topic] = self.writer.add_connection(topic, message.__msgtype__, typestore=self.store)
        encode = self.store.serialize_ros1 if self.ros1 else self.store.serialize_cdr
        self.writer.write(self.topics[topic], START + (ms + late) * MS, encode(message, message.__msgtype__))

    def joints(self, ms, names, q, dq=(), topic="/joint_states", **options):
        arrays = (np.array(values, float) for values in (q, dq, ()))
        self.add(topic, ms, "sensor_msgs/JointState", list(names), *arrays, **options)

    def image(self, topic, ms, pixels, encoding, padding=0):
        rows = np.pad(np.frombuffer(pixels.tobytes(), np.uint8).reshape(len(pixels), -1), ((0, 0), (0, padding)))
        big = pixels.dtype.byteorder == ">"
        self.add(topic, ms, "sensor_msgs/Image", *pixels.shape[:2], encoding, big, rows.shape[1], rows.ravel())

    def compressed(self, topic, form, data):
        self.add(topic, 0, "sensor_msgs/CompressedImage", form, np.frombuffer(data, np.uint8))

    def info(self, topic, ms, focal, model="plumb_bob", size=(6, 8), binning=0, window=(0, 0, 0, 0)):
        k = np.array([focal, 0, 4, 0, focal, 3, 0, 0, 1.0])
        roi = self.make("sensor_msgs/RegionOfInterest", *window, False)
        lens = (model, np.array([0.1, 0, 0, 0, 0]), k, np.zeros(9), np.zeros(12))
        self.add(topic, ms, "sensor_msgs/CameraInfo", *size, *lens, binning, binning, roi)
