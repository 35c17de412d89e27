"""The attention that a moving camera raises over a static scene, as a share of that without cancellation.

Attention is the area of the regions of motion, summed over the frames. The scene is photographs on panels 0.6 to 3 m
away. The arm's pose is wrong as a calibrated one might be: by 1 degree and 5 mm of mount, and 5 ms of stamp. Depth has
1% of noise, and holes. `found` is the share of frames with a region on a small object that crosses the scene.
The target is under 5% of the attention, with the object found in most frames.
"""

from dataclasses import replace

import cv2
import numpy as np

import liestream as ls
from benchmarks.people import found
from liestream.attention.optical_flow import FlowEstimator
from liestream.attention.regions import moving_regions
from liestream.lie import se3
from liestream.sim.camera import LENS
from liestream.sim.panels import Panel, draw, lens_rays
from tests import data

PHOTOGRAPHS = ("Solvay/Solvay_conference_1927_Version2_1024x705.png", "Klimt/Klimt.png")
MOTIONS = {  # twists per second in the camera frame, at their fastest
    "pan": (0.1, 0.5, 0, 0, 0, 0),
    "slow pan": (0, 0.06, 0, 0, 0, 0),
    "sideways": (0, 0, 0, 0.3, 0, 0),
    "forward": (0, 0, 0, 0, 0, 0.5),
    "all at once": (0.15, -0.25, 0.3, 0.2, -0.1, 0.2),
}
WAYS = ("twist and depth", "twist", "flow alone")
_MOUNT_ERROR, _STAMP_ERROR = se3.pose((0.003, -0.003, 0.003), (0.01, -0.01, 0.01)), 0.005


def footage(folder, twist, count, with_object=False, seed=0):
    """Frames at 30 Hz, each with the camera's pose as the arm reports it, and the box of the object."""
    crowd, painting = (cv2.GaussianBlur(cv2.imread(str(folder / name)), (0, 0), 0.8) for name in PHOTOGRAPHS)
    small = cv2.resize(painting, (160, 160), interpolation=cv2.INTER_AREA)
    random, rays = np.random.default_rng(seed), lens_rays(LENS)
    static = [
        Panel(crowd, (-3, -2.2, 3), (6, 0, 0), (0, 4, 0)),
        Panel(painting, (-1.5, 0.6, 3), (3, 0, 0), (0, 0, -2.5)),
        Panel(small, (-0.6, -0.35, 1.2), (0.4, 0, 0.1), (0, 0.45, 0)),
        Panel(crowd[300:500, 400:600], (0.12, -0.02, 0.6), (0.17, 0, 0.04), (0, 0.2, 0)),
    ]

    def camera(seconds):
        return se3.exp(np.array(twist) * np.sin(3 * seconds - 0.6) / 3)

    for index in range(count):
        seconds = index / 30
        corner = np.array([-0.12 + 0.1 * seconds, -0.3 + 0.5 * seconds, 1.0])
        thing = [Panel(small[40:120, 40:120], corner, (0.13, 0, 0), (0, 0.13, 0))] if with_object else []
        image, depth = draw(static + thing, rays, camera(seconds))
        noise = random.standard_normal(depth.shape, np.float32)
        grey = cv2.add(cv2.cvtColor(image, cv2.COLOR_BGR2GRAY), 2 * noise, dtype=cv2.CV_8U)
        depth *= 1 + 0.01 * noise[::-1]
        depth[cv2.resize(random.random((24, 32)), depth.shape[::-1]) > 0.85] = 0
        seen = se3.inverse(camera(seconds))
        box = ls.vision.project(
            np.array([corner, np.add(corner, (0.13, 0.13, 0))]) @ seen[:3, :3].T + seen[:3, 3], LENS
        )
        frame = ls.Frame(stamp=round(seconds * 1e9), image=grey, intrinsics=LENS, depth=depth)
        yield frame, camera(seconds + _STAMP_ERROR) @ _MOUNT_ERROR, box.ravel()


def attention(shots, way):
    """The area of the regions in pixels, and the share of frames in which one fits the object.

    With no `way`, the camera is said to stand, so nothing is cancelled.
    """
    meter, area, hits = FlowEstimator(), 0.0, 0
    for frame, pose, box in shots:
        seen = frame if way == "twist and depth" else replace(frame, depth=None)
        flow = meter.measure(seen, {"flow alone": None, None: np.eye(4)}.get(way, pose))
        boxes = np.array([region.box for region in moving_regions(flow, flow.moving)]).reshape(-1, 4)
        areas = (boxes[:, 2:] - boxes[:, :2]).prod(axis=1)
        shared = (np.minimum(boxes[:, 2:], box[2:]) - np.maximum(boxes[:, :2], box[:2])).clip(0).prod(axis=1)
        area += areas.sum()
        hits += (shared / (areas + (box[2:] - box[:2]).prod() - shared) > 0.3).any()
    return area, hits / (len(shots) - 1)


def main():
    if (folder := found(data.visp, "Klimt")) is None:
        return True
    worst, least_found = dict.fromkeys(WAYS, 0.0), 1.0
    for name, twist in MOTIONS.items():
        static, crossed = (list(footage(folder.parent, twist, 16, with_object)) for with_object in (False, True))
        raw = attention(static, None)[0]
        for way in WAYS:
            share, seen = attention(static, way)[0] / raw, attention(crossed, way)[1]
            worst[way], least_found = max(worst[way], share), min(least_found, seen)
            print(f"{name:12} {way:16} attention {share:6.2%}   found {seen:4.0%}")
    print("at most:", ", ".join(f"{share:.1%} with {way}" for way, share in worst.items()))
    return max(worst.values()) < 0.05 and least_found > 0.5


if __name__ == "__main__":
    raise SystemExit(not main())
