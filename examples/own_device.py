"""A camera of your own, with a name: put your SDK's calls where this one draws a marker that slides to and fro.

liestream --plugin examples/own_device.py run guide --camera drawn:40 --marker 36h11:0:0.06 --duration 5
"""

import math

import cv2
import numpy as np

import liestream as ls


@ls.register_camera("drawn:PIXELS")
class DrawnCamera:
    period = 1 / 30  # seconds between frames

    def __init__(self, pixels, intrinsics=None):  # the text after the colon, and the set-up's intrinsics if it has any
        self.amplitude = float(pixels)
        self.intrinsics = intrinsics or ls.Intrinsics(width=640, height=480, fx=600, fy=600, cx=319.5, cy=239.5)

    def open(self):  # connect here and not in __init__
        family = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_APRILTAG_36h11)
        self.marker, self.due = cv2.aruco.generateImageMarker(family, 0, 96), 0

    def read(self, now):  # the newest frame not yet returned, or None; `now` is in nanoseconds
        if now < self.due:
            return None
        self.due = now + round(self.period * 1e9)
        lens, shift = self.intrinsics, self.amplitude * math.sin(now / 1e9)
        placement = np.array([[1, 0, lens.cx - 48 + shift], [0, 1, lens.cy - 48]])
        image = cv2.warpAffine(self.marker, placement, (lens.width, lens.height), borderValue=255)
        return ls.Frame(stamp=now, image=image, intrinsics=lens)  # stamp a real frame at mid-exposure

    def close(self): ...
