import math

import cv2
import numpy as np
import pytest
import reactivex as rx
from reactivex import operators as ops

import liestream as ls
from liestream import op
from liestream.lie import se3
from liestream.messages import People, Person
from liestream.sim.panels import draw
from liestream.sim.people import LENS, Figure, FigureCamera, FigureDetector, figure_panels, room

LEVEL = np.array([[0.0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0.6], [0, 0, 0, 1]])
HIGH = se3.pose((0, 0, 1.2)) @ LEVEL @ se3.pose((0, 0, 0), (-0.45, 0, 0))
FLOOR = -0.6


def panorama_rays(width):
    """The unit lines of sight of an equirectangular image whose centre is the camera's z axis."""
    down, right = (np.indices((width // 2, width)) + 0.5) * math.tau / width - [[[math.pi / 2]], [[math.pi]]]
    return np.array([np.cos(down) * np.sin(right), np.sin(down), np.cos(down) * np.cos(right)], np.float32)


def boxed(frame):
    boxes = FigureDetector().detect(frame.image).boxes
    return People(stamp=frame.stamp, people=tuple(Person(id=1, box=box, score=1) for box in boxes))


def located(path, mount, seconds, depth=True, floor=None, arm=None):
    camera = FigureCamera([Figure("red", path, 1.8)], mount, arm, floor=FLOOR, fps=10)
    graph, carrier, seen = ls.Graph(), (), []
    if arm is not None:
        carrier = graph.joints(arm.robot, arm), arm.robot
        turn = ls.Feature(stamp=0, until=10**10, velocity=[0, 0, 0.2, 0, 0.05, 0])
        graph.drive(arm, rx.of(turn).pipe(op.move(*carrier)))
    frames = ls.sources.camera(camera)
    if not depth:
        frames = frames.pipe(ops.map(lambda f: ls.Frame(stamp=f.stamp, image=f.image, intrinsics=f.intrinsics)))
    views = frames.pipe(op.ego_motion(mount, *carrier, fixed=arm is None))
    people = views.pipe(ops.map(lambda view: boxed(view[0])), op.locate(views, floor=floor))
    graph.stream("people", people).subscribe(seen.append)
    report = graph.run(seconds, clock="virtual")
    return report, seen


@pytest.mark.parametrize(("depth", "floor"), [(True, None), (True, FLOOR), (False, FLOOR)])
@pytest.mark.parametrize("where", ["high", "on its side", "wrist"])
def test_people_get_position_velocity_and_height(where, depth, floor):
    mount, arm = HIGH if where == "high" else LEVEL @ se3.pose((0, 0, 0), (0, 0, math.pi / 2)), None
    if where == "wrist":
        arm = ls.sim.Arm(ls.Robot.ur5e(), period=0.01)
        mount = se3.inverse(arm.robot.pose(arm.start)) @ se3.pose((0.4, 0.1, -0.1)) @ LEVEL
    report, seen = located(lambda t: (3.8 - 0.6 * t, -0.4 + 0.8 * t), mount, 1.0, depth, floor, arm)
    assert report.ok
    assert not report.drops
    (person,), seconds = seen[-1].people, seen[-1].stamp / 1e9
    assert math.dist(person.position, (3.8 - 0.6 * seconds, -0.4 + 0.8 * seconds, FLOOR + 0.9)) < 0.2
    assert math.dist(person.velocity, (-0.6, 0.8, 0)) < 0.2
    assert person.height == pytest.approx(1.8, abs=0.12)


def test_somebody_too_near_for_their_feet_to_show_is_still_placed():
    _, seen = located(lambda t: (3.2 - 1.5 * t, 0.1), LEVEL, 1.6, depth=False, floor=FLOOR)
    (person,) = seen[-1].people
    assert person.box[3] == LENS.height
    assert math.dist(person.position[:2], (3.2 - 1.5 * seen[-1].stamp / 1e9, 0.1)) < 0.2


def test_placing_without_depth_or_floor_says_what_is_missing():
    report, _ = located(lambda _: (3, 0), LEVEL, 0.3, depth=False)
    assert "needs floor=" in report.causes[0]
    with pytest.raises(ls.InputError, match="floor"):
        op.locate(rx.empty(), floor=math.nan)


def test_the_last_people_wait_for_their_frame():
    views, seen = rx.Subject(), []
    rx.of(People(stamp=0, people=())).pipe(op.locate(views, floor=FLOOR), ops.to_list()).subscribe(seen.append)
    frame = ls.Frame(stamp=0, image=np.zeros((240, 320), np.uint8), intrinsics=LENS)
    views.on_next((frame, ls.Pose(stamp=0, pose=LEVEL)))
    assert [[people.stamp for people in whole] for whole in seen] == [[0]]


def test_people_keep_their_identities_across_the_seams_of_a_panorama():
    starts, speeds, distances = np.radians([20, 195, -140]), np.radians([25, -30, 0]), (2.5, 2.0, 3.0)
    figures = [
        Figure(colour, lambda t, a=a, w=w, r=r: (r * math.cos(a + w * t), r * math.sin(a + w * t)))
        for colour, a, w, r in zip(("red", "green", "blue"), starts, speeds, distances, strict=True)
    ]
    rays = panorama_rays(720)
    backdrop = draw(room(FLOOR, 0), rays, LEVEL)[0]

    class Camera:
        period, count = 0.1, 0
        open = close = lambda self: None

        def read(self, now):
            if now < self.count * 10**8:
                return None
            self.count += 1
            image, depth = draw(figure_panels(figures, now / 1e9, LEVEL[:3, 3], FLOOR), rays, LEVEL)
            return ls.Frame(stamp=now, image=cv2.copyTo(image, (depth > 0).view(np.uint8), backdrop.copy()))

    graph, seen = ls.Graph(), []
    track = op.panorama(op.people(FigureDetector()))
    graph.stream("people", ls.sources.camera(Camera()).pipe(track)).subscribe(seen.append)
    assert graph.run(2.6, clock="virtual").ok
    assert len(seen) >= 26
    names = set()
    for people in seen[4:]:
        assert len(people.people) == 3, people.stamp
        for person in people.people:
            off = np.abs(np.angle(np.exp(1j * (starts + speeds * people.stamp / 1e9 - person.bearing))))
            assert off.min() < math.radians(2)
            column = (person.box[0] + person.box[2]) / 2
            assert abs(math.remainder(column - 360 + person.bearing * 720 / math.tau, 720)) < 1
            names.add((person.id, off.argmin()))
    assert len(names) == 3


def test_an_ordinary_picture_is_no_panorama():
    errors = []
    frame = ls.Frame(stamp=0, image=np.zeros((480, 640, 3), np.uint8))
    rx.of(frame).pipe(op.panorama(ops.map(boxed))).subscribe(on_error=errors.append)
    assert "not 640x480" in str(errors[0])
