import numpy as np
import reactivex as rx

import liestream as ls
from liestream.robots.body import point_clearance
from tests.bench import NS, collected

BODY = ls.Body(ls.Robot.ur5e())


def run(stream):
    graph = ls.Graph()
    messages = collected(graph.stream("out", stream))
    assert graph.run(0.1, "virtual").ok
    return messages


def test_obstacles_are_added_replaced_and_removed_by_name():
    a, b, c = (ls.Obstacle(name, ls.Sphere(0.1)) for name in "abc")
    scenes = run(ls.op.scene(rx.of(b, b, c, "b", [b], []), static=[a]))
    assert ["".join(o.name for o in s.obstacles) for s in scenes] == ["a", "ab", "ab", "abc", "ac", "ab", "a"]


def test_someone_without_a_position_silences_the_stream_and_does_not_vanish():
    def seen(stamp, position):
        return ls.People(stamp=stamp, people=(ls.Person(id=1, box=np.zeros(4), score=1, position=position),))

    first, placed, lost = run(ls.op.scene(people=rx.of(seen(0, np.array([2.0, 0, 0])), seen(5, None))))
    assert [first.silent(0), placed.silent(5), placed.silent(NS), lost.silent(5)] == [True, False, True, True]
    assert np.isclose(point_clearance(BODY, (0, 0, 0), lost, NS), 2 - 0.3 - 1.6)


def test_depth_boxes_cover_a_thin_rod_and_leave_out_robot_and_table():
    lens, depth = ls.Intrinsics(width=320, height=240, fx=300, fy=300, cx=160, cy=120), np.full((240, 320), 2, "f4")
    depth[100:140, 140:180], depth[20:200, 41], depth[30:60, 250:290], depth[:5] = 1.0, 1.5, 1.2, np.nan
    frame = ls.Frame(stamp=0, image=np.zeros((240, 320), "u1"), intrinsics=lens, depth=depth)
    robot = ls.Robot.free_body(ls.Box((0.14, 0.14, 0.1)), (-2, -2, -2), (2, 2, 2))
    joints = rx.of(ls.JointState(stamp=0, q=np.array([0, 0, 1.05, 0, 0, 0]), dq=np.zeros(6)))
    table = ls.Obstacle("table", ls.Box((4, 4, 0.1)), (0, 0, 2.05))
    (boxes,) = run(rx.of(frame).pipe(ls.op.obstacles(np.eye(4), joints, robot, fixed=True, static=[table], most=4)))
    v, u = np.indices(depth.shape)
    gaps = point_clearance(
        BODY, np.dstack([(u - 160) / 300 * depth, (v - 120) / 300 * depth, depth]), ls.Scene(0, boxes)
    )
    assert 2 <= len(boxes) <= 4
    assert gaps[(depth > 1.1) & (depth < 1.9)].max() <= 0
    assert gaps[(depth == 1) | (depth == 2)].min() > 0.1
