"""Times and scores the finders beside OpenCV's detector and solvePnP in the same run: `python -m benchmarks.vision`.

A 60 mm 36h11 tag is rendered at 640x480, and searched on one thread. The targets are on ViSP's real footage: a scatter
under 3 mm for the Franka's tag, the plate in 495 frames of mire-2, and all 12 tags of AprilTag.pgm.
"""

import sys
import time
from collections.abc import Callable, Sequence

import cv2
import numpy as np
import pytest

from liestream.messages import Array, Frame
from liestream.sim.render import Renderer
from liestream.vision import DotPlate, Marker, Target, find_markers
from liestream.vision.targets import marker_families
from tests.data import visp
from tests.vision import footage
from tests.vision.scenes import CAMERA, error, facing, frame, jittered, smeared

Locate = Callable[[Frame], Array | None]

TAG = Marker("36h11", id=3, size=0.06)
FRAMES = 60
REFINEMENTS = {"subpix": cv2.aruco.CORNER_REFINE_SUBPIX, "apriltag": cv2.aruco.CORNER_REFINE_APRILTAG}
SCENES = {  # the pose, and the motion blur in pixels
    "square on, 0.3 m": (facing(0.3), 1),
    "tilted, 0.5 m": (facing(0.5, tilt=0.5, spin=0.3, x=0.1, y=0.05), 1),
    "tilted, 1 m": (facing(1.0, tilt=0.3, spin=0.3), 1),
    "smeared, 0.4 m": (facing(0.4, tilt=0.3, spin=0.3), 7),
}


def ours(target: Target, tracking: bool = True) -> Locate:
    finder = target.finder()

    def locate(image: Frame) -> Array | None:
        sighting = (finder if tracking else target.finder()).find(image)
        return None if sighting is None else sighting.pose

    return locate


def opencv(marker: Marker, refinement: int) -> Locate:
    options = cv2.aruco.DetectorParameters()
    options.cornerRefinementMethod = refinement
    options.minMarkerDistanceRate = 0.05  # as ours: by default it loses markers with a narrow margin
    detector = cv2.aruco.ArucoDetector(marker_families.dictionary(marker.family), options)
    # The AprilTag refinement puts whole numbers at the corners of pixels.
    offset = 0.5 if refinement == cv2.aruco.CORNER_REFINE_APRILTAG else 0.0

    def locate(image: Frame) -> Array | None:
        corners, ids, _ = detector.detectMarkers(image.image)
        if ids is None or marker.id not in ids or image.intrinsics is None:
            return None
        pixels = corners[np.ravel(ids).tolist().index(marker.id)].reshape(4, 2) - offset
        lens = image.intrinsics.matrix, np.array(image.intrinsics.distortion)
        _, rotation, position = cv2.solvePnP(marker.points, pixels, *lens, flags=cv2.SOLVEPNP_ITERATIVE)
        pose = np.eye(4)
        pose[:3, :3], pose[:3, 3] = cv2.Rodrigues(rotation)[0], position.ravel()
        return pose

    return locate


def rivals(marker: Marker) -> dict[str, Locate]:
    return {
        "ours": ours(marker),
        "ours, whole frame": ours(marker, tracking=False),
        **{f"OpenCV {name}": opencv(marker, refinement) for name, refinement in REFINEMENTS.items()},
    }


def run(methods: dict[str, Locate], frames: Sequence[Frame]) -> dict[str, tuple[float, list[Array | None]]]:
    """Each method's median milliseconds and poses. They take turns, so that a busy spell slows all."""
    seconds: dict[str, list[float]] = {name: [] for name in methods}
    poses: dict[str, list[Array | None]] = {name: [] for name in methods}
    for image in frames:
        for name, locate in methods.items():
            start = time.perf_counter()
            poses[name].append(locate(image))
            seconds[name].append(time.perf_counter() - start)
    return {name: (1e3 * float(np.median(seconds[name])), poses[name]) for name in methods}


def rendered() -> None:
    print(f"Median time and RMS error over {FRAMES} rendered frames; in brackets, as a multiple of ours")
    print(f"{'':38}{'found':>6}{'ms':>18}{'mm':>18}{'degrees':>18}")
    for scene, (middle, blur) in SCENES.items():
        renderer, truths = Renderer(CAMERA), jittered(middle, FRAMES)
        frames = [frame(smeared(renderer.draw([(TAG, truth)]), blur)) for truth in truths]
        scores = {}
        for name, (milliseconds, poses) in run(rivals(TAG), frames).items():
            errors = [error(pose, truth) for pose, truth in zip(poses, truths, strict=True) if pose is not None]
            turn, shift = np.sqrt(np.mean(np.square(errors or [np.full(6, np.nan)]), axis=0).reshape(2, 3).sum(axis=1))
            scores[name] = milliseconds, 1e3 * shift, np.degrees(turn)
            pairs = zip(scores[name], scores["ours"], strict=True)
            cells = "".join(f"{score:10.3f} ({score / base:5.1f})" for score, base in pairs)
            print(f"{scene:19}{name:19}{len(errors):6}{cells}")


def franka() -> bool:
    print("\nA tag in a Franka's hand, 8 unrelated frames: scatter of its position in the tip frame")
    scatter = {}
    for name, (_, poses) in run(rivals(footage.FRANKA_TAG), footage.franka_frames()).items():
        scatter[name] = footage.franka_scatter(poses)[0] if all(pose is not None for pose in poses) else np.inf
        print(f"{name:19}{1e3 * scatter[name]:6.2f} mm")
    return bool(scatter["ours"] < 0.003)


def plate() -> bool:
    milliseconds, poses = run({"ours": ours(DotPlate())}, footage.plate_frames())["ours"]
    found = sum(pose is not None for pose in poses)
    print(f"\nmire-2: plate in {found} of {len(poses)} frames, {milliseconds:.1f} ms")
    return found >= 495


def steep_tags() -> bool:
    reference = footage.reference_corners()
    found = find_markers(footage.uncalibrated(visp("AprilTag/AprilTag.pgm")).image, "36h11")
    offsets = [np.abs(found[tag] - corners).max() for tag, corners in reference.items() if tag in found]
    print(
        f"\nAprilTag.pgm: {len(found)} of 12 tags, corners within {max(offsets, default=np.nan):.2f} pixels of ViSP's"
    )
    return list(found) == list(range(8, 20))


def main() -> bool:
    cv2.setNumThreads(1)  # a servo leaves its other cores to the motor loop
    rendered()
    met = True
    for part in (franka, plate, steep_tags):
        try:
            met &= part()
        except pytest.skip.Exception as absent:
            print(f"Skipped: {absent}")
    return met


if __name__ == "__main__":
    sys.exit(not main())
