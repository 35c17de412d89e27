import math
import time

import cv2
import numpy as np
import pytest
import reactivex as rx
from reactivex import operators as ops

import liestream as ls
from liestream.robots.body import point_clearance
from liestream.sim import table
from liestream.vision.parts.inventory import Inventory
from liestream.vision.parts.regions import analyse
from liestream.vision.parts.templates import templates_of
from tests import data

DESIGNS = table.catalogue(0)
NAMES = list(DESIGNS)
PICTURES = {name: design.picture() for name, design in DESIGNS.items()}
FEW = {name: PICTURES[name] for name in NAMES[:2] + NAMES[4:5]}
SMALL = (320, 240)
LENS = ls.Intrinsics(width=320, height=240, fx=300, fy=300, cx=159.5, cy=119.5, distortion=(-0.1, 0.02, 0, 0))
ABOVE = np.array([[1, 0, 0, 0.4], [0, -1, 0, 0.1], [0, 0, -1, 1.5], [0, 0, 0, 1.0]])


def put(number, x, y, angle=0.0):
    return table.Placed(NAMES[number], DESIGNS[NAMES[number]], (x, y), angle)


def watcher(operator):
    """A function from the next image to its parts."""
    frames, seen = rx.Subject(), []
    frames.pipe(operator).subscribe(seen.append)

    def see(image):
        frames.on_next(ls.Frame(stamp=len(seen) * 40_000_000, image=image, intrinsics=LENS))
        return seen[-1].parts

    return see


def degrees_apart(first, second):
    return abs(math.degrees(math.remainder(first - second, math.tau)))


def test_ten_parts_of_twenty_classes_within_a_pixel_and_two_degrees():
    operator = ls.op.parts(PICTURES)
    for seed in range(2):
        placed = table.scatter(DESIGNS, 10, seed)
        parts = watcher(operator)(table.Table(seed=seed).render(placed))
        assert len(parts) == 10
        for truth in placed:
            (found,) = (part for part in parts if math.dist(part.centre, truth.centre) < 1)
            assert found.name == truth.name
            assert degrees_apart(found.angle, truth.angle) < 2


def test_parts_that_touch_are_told_apart():
    placed = [put(0, 100, 120), put(1, 146, 120), put(4, 120, 168)]
    parts = watcher(ls.op.parts(FEW))(table.Table(SMALL).render(placed))
    assert sorted(part.name for part in parts) == sorted(FEW)


def test_an_untaught_part_is_unknown_until_it_is_taught(tmp_path):
    teach, top, placed = rx.Subject(), table.Table(SMALL), [put(2, 100, 100, 1.0)]
    see = watcher(ls.op.parts(FEW, teach=teach))
    (before,) = see(top.render(placed))
    cv2.imwrite(str(tmp_path / "new.png"), table.Table(SMALL, seed=5).render([put(2, 139.5, 139.5)])[100:180, 100:180])
    teach.on_next(("new", tmp_path / "new.png"))
    (after,) = see(top.render(placed))
    assert (before.name, after.name, after.id) == (None, "new", before.id)
    assert math.dist(after.centre, (100, 100)) < 1.5  # both pictures have shadows, which fall differently
    assert degrees_apart(after.angle, 1.0) < 2


def test_only_what_changes_is_analysed_and_light_is_no_change():
    inventory, top, asked = Inventory(), table.Table(SMALL), []
    for name, picture in FEW.items():
        inventory.teach(templates_of(name, picture))
    for number in range(12):
        placed = [put(0, 60, 60), put(2, 250, 60), put(4, 160, 170, 0.0 if number < 8 else 0.2)]
        queries = inventory.update(number, top.render(placed, time=number))
        asked.append(len(queries))
        for query in queries:
            inventory.merge(analyse(query))
    assert asked == [3, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0]


def test_identities_last_through_cover_and_carrying():
    see, top = watcher(ls.op.parts(FEW)), table.Table(SMALL)
    twins = [put(0, 70, 70), put(0, 230, 70)]
    first, second = sorted(see(top.render(twins)), key=lambda part: part.centre[0])
    for right in (70, 120):
        hand = cv2.rectangle(top.render(twins), (0, 30), (right, 110), (90, 120, 200), -1)
        known = {part.id: part.visible for part in see(hand) if part.name}
        assert known == {first.id: False, second.id: True}
    assert {part.id: part.visible for part in see(top.render(twins))} == {first.id: True, second.id: True}
    assert [part.id for part in see(top.render(twins[1:]))] == [second.id]
    moved = {part.id: part.centre for part in see(top.render([put(0, 150, 180, 2), twins[1]]))}
    assert moved[first.id] == pytest.approx((150, 180), abs=1)


def test_what_is_inhibited_is_not_looked_at_and_what_lay_there_is_kept():
    boxes, image = rx.Subject(), table.Table(SMALL).render([put(0, 70, 70)])
    see = watcher(ls.op.parts(FEW, inhibit=boxes))
    states = []
    for inhibited in ([[20, 20, 120, 120]], [], [[70, 20, 120, 120]], []):
        boxes.on_next(inhibited)
        states.append([(part.id, part.visible) for part in see(image)])
    assert states == [[], [(1, True)], [(1, False)], [(1, True)]]


def test_the_pose_lies_on_the_table_under_a_tilted_camera():
    mount = ABOVE @ ls.lie.se3.exp([0.1, -0.05, 0.7, 0, 0, 0])
    points = np.array([[0.3, 0.2, 0.1], [0.3 + 0.01 * math.cos(1), 0.2 + 0.01 * math.sin(1), 0.1]])
    here, ahead = ls.vision.project((points - mount[:3, 3]) @ mount[:3, :3], LENS)
    image = table.Table(SMALL).render([put(0, *here, math.atan2(here[1] - ahead[1], ahead[0] - here[0]))])
    (part,) = watcher(ls.op.parts(FEW, mount=mount, table_height=0.1))(image)
    assert part.pose[:3, 3] == pytest.approx(points[0], abs=0.004)
    assert part.pose[:3, 0] == pytest.approx([math.cos(1), math.sin(1), 0], abs=0.02)


@pytest.mark.parametrize("height", [1.5, 0.3])  # the lower camera has some of the arm behind it
def test_the_robots_mask_is_where_rays_meet_its_body(height):
    robot, mount, masks = ls.Robot.ur5e(), ABOVE.copy(), []
    mount[:3, 3] = *robot.pose(robot.home)[:2, 3] * (height - 0.3) / 2 + (0.12, 0.12), height
    joints = rx.of(ls.JointState(stamp=0, q=robot.home, dq=np.zeros(6)))
    frame = ls.Frame(stamp=0, image=np.zeros((240, 320), np.uint8), intrinsics=LENS)
    rx.of(frame).pipe(ls.op.robot_mask(mount, joints, robot, fixed=True, margin=0)).subscribe(masks.append)
    pixels = np.mgrid[4:320:16, 4:240:16].reshape(2, -1).T
    rays = np.column_stack([ls.vision.normalise(pixels, LENS), np.ones(len(pixels))]) @ mount[:3, :3].T
    points = mount[:3, 3] + rays[:, None] * np.arange(0.02, height + 0.1, 0.01)[:, None]
    body = ls.Body(robot)
    nearest = point_clearance(body, points, ls.Scene(stamp=0, obstacles=tuple(body.shapes()))).min(1)
    masked = masks[0][pixels[:, 1], pixels[:, 0]]
    assert (nearest < 0).sum() > 5
    assert masked[nearest < 0].all()
    assert not masked[nearest > 0.02].any()


def test_a_patch_of_one_real_frame_is_found_in_the_others():
    images = [cv2.imread(str(path), 0) for path in sorted(data.shared("franka-tag").glob("*.png"))]
    detector = cv2.aruco.ArucoDetector(cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_APRILTAG_36h11))
    corners = [detector.detectMarkers(image)[0][0][0] for image in images]
    operator = ls.op.parts({"tag": images[0][275:415, 342:478]}, stretch=1.4)
    for image, seen in list(zip(images, corners, strict=True))[1:]:
        middle = np.array([[[409.5, 344.5], [410.5, 344.5], [409.5, 345.5]]])
        centre, *axes = cv2.perspectiveTransform(middle, cv2.getPerspectiveTransform(corners[0], seen))[0]
        right, down = axes - centre
        (found,) = (part for part in watcher(operator)(image) if part.name)
        assert math.dist(found.centre, centre) < 3
        assert degrees_apart(found.angle, math.atan2(down[0] - right[1], right[0] + down[1])) < 2


class TableCamera:
    period = 0.04

    def open(self):
        self.top, self.count = table.Table(SMALL), 0

    def read(self, now):
        time.sleep(self.period)
        self.count = min(self.count + 1, 8)  # then the part rests, so that a loaded machine catches up with it
        placed = [put(0, 60 + 2 * self.count, 70, 0.04 * self.count), put(4, 200, 170)]
        return ls.Frame(stamp=now, image=self.top.render(placed, now / 1e9), intrinsics=LENS)

    def close(self):
        pass


@pytest.mark.parametrize(("where", "workers"), [("thread", 2), ("process", 1)])
def test_a_live_run_replays_bit_for_bit(tmp_path, where, workers):
    def build():
        graph = ls.Graph()
        parts = ls.sources.camera(TableCamera()).pipe(ls.op.parts(FEW, mount=ABOVE, where=where, workers=workers))
        return graph, graph.stream("parts", parts)

    (graph, parts), seen = build(), []
    parts.pipe(ops.filter(lambda each: len(each.parts) == 2), ops.take(8)).subscribe(seen.append, None, graph.stop)
    assert graph.run(60, record=tmp_path / "run.mcap").ok
    assert len(seen) == 8
    replayed = build()[0].replay(tmp_path / "run.mcap", check=True)
    assert replayed.ok
    assert replayed.compared >= 8


@pytest.mark.parametrize(
    ("taught", "settings", "words"),
    [
        (["a.png"], {}, "dict from names"),
        ({"a": "absent.png"}, {}, "absent.png"),
        ({"a": np.zeros((40, 40), np.uint8)}, {}, "shows too little"),
        ({"a": np.zeros((40, 40))}, {}, "uint8"),
        ({"a": np.zeros((900, 40), np.uint8)}, {}, "crop it"),
        ({}, {"mount": np.zeros((4, 4))}, "mount"),
        ({}, {"table_height": math.nan}, "table_height"),
        ({}, {"stretch": 0.5}, "stretch"),
        ({}, {"workers": 0}, "workers"),
        ({}, {"workers": 2, "where": "here"}, "workers"),
    ],
)
def test_bad_input_is_named(taught, settings, words):
    with pytest.raises(ls.InputError, match=words):
        ls.op.parts(taught, **settings)
