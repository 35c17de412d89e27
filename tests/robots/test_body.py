import pickle
from itertools import pairwise
from pathlib import Path

import mujoco
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import liestream as ls
from liestream.lie import se3
from liestream.recording.channels import Encoder, reader_of
from liestream.robots.body import near_shape, point_clearance, prepare, reach_of

NS = 10**9
MOBILE = ls.Robot.ur5e().on_base().with_shape("tool0", ls.Box((0.05, 0.1, 0.1)), (0, 0, 0.05))


def clutter(random, **ageing):
    shapes = [ls.Sphere(0.1), ls.Capsule(0.05, 0.5), ls.Box((0.2, 0.3, 0.4)), ls.Cylinder(0.1, 0.3)]
    shapes.append(ls.Mesh(random.uniform(0, 0.3, (12, 3))))
    poses = [se3.pose(random.uniform((-1, -1, 0.2), 1), random.normal(size=3)) for _ in shapes]
    return ls.Scene(0, [ls.Obstacle(f"o{n}", shapes[n], pose, **ageing) for n, pose in enumerate(poses)])


def by_mujoco(first, second):
    spec = mujoco.MjSpec()
    spec.option.ccd_tolerance = 1e-9
    for each in (*first, *second):
        shape, quaternion = each.shape, Rotation.from_matrix(each.pose[:3, :3].copy()).as_quat(scalar_first=True)
        geom = spec.worldbody.add_geom(pos=each.pose[:3, 3].tolist(), quat=quaternion)
        geom.type = getattr(mujoco.mjtGeom, f"mjGEOM_{type(shape).__name__.upper()}")
        if isinstance(shape, ls.Mesh):
            geom.meshname = spec.add_mesh(name=each.name, uservert=shape.vertices.ravel().tolist()).name
        elif isinstance(shape, ls.Box):
            geom.size = np.array(shape.size) / 2
        else:
            geom.size = shape.radius, getattr(shape, "length", 0) / 2, 0
    model = spec.compile()
    data = mujoco.MjData(model)
    mujoco.mj_kinematics(model, data)
    others = range(len(first), model.ngeom)
    return np.array([[mujoco.mj_geomDistance(model, data, a, b, 9, None) for a in range(len(first))] for b in others])


@pytest.mark.parametrize("seed", range(12))
def test_distances_are_mujocos_and_the_broad_phase_loses_none(seed):
    random, body = np.random.default_rng(seed), ls.Body(MOBILE)
    scene, q = clutter(random, stamp=0), MOBILE.home + random.uniform(-0.5, 0.5, 9)
    least = body.clearance(q, scene)
    truth = by_mujoco(body.shapes(), scene.obstacles)
    found = body.near(scene, 0, 0.4).distances
    assert found.clip(0) == pytest.approx(truth[truth < 0.4].clip(0), abs=1e-4)
    assert max(least, 0) == pytest.approx(max(truth.min(), 0), abs=1e-4)
    assert body.collides(q, scene, margin=least + 1e-3)
    assert body.collides(q, scene, margin=least - 1e-3) == body.collides(q, ls.Scene())
    points = random.uniform(-1, 1, (8, 3))
    balls = by_mujoco([ls.Obstacle("ball", ls.Sphere(0.01), point) for point in points], scene.obstacles)
    assert point_clearance(body, points, scene).clip(0.01) == pytest.approx(balls.min(0).clip(0) + 0.01, abs=1e-4)


@pytest.mark.parametrize("robot", [MOBILE, ls.Robot.panda()])
def test_rates_match_finite_differences(robot):
    random, body = np.random.default_rng(1), ls.Body(robot)
    scene = clutter(random, stamp=0, velocity=(0.3, -0.2, 0.1), growth=0.2)
    q, dq = robot.home + random.uniform(-0.3, 0.3, robot.dof), random.normal(size=robot.dof)

    def at(seconds):
        body.place(q + dq * seconds)
        now = round((0.1 + seconds) * NS)
        beam = near_shape(body, "link5", *ls.Capsule.between((0, 0, 0), (0.1, 0, 0.3), 0.01), scene, now, 9)
        return body.near(scene, now, 9), body.near_self(9), beam

    for before, middle, after in zip(at(-1e-3), at(0), at(1e-3), strict=True):
        rates = (after.distances - before.distances) / 2e-3
        assert len(rates) >= 5
        assert middle.gradients @ dq - middle.closing - middle.growth == pytest.approx(rates, abs=5e-3)


def test_a_base_carries_the_arm_and_rolls_on_the_floor():
    body, q = ls.Body(MOBILE), np.array([1, 2, 0.5, *MOBILE.home[3:]])
    body.place(q)
    pose, jacobian = body.frame("tool0")
    assert pose == pytest.approx(se3.pose((1, 2, 0.4), (0, 0, 0.5)) @ ls.Robot.ur5e().pose(q[3:]))
    assert jacobian == pytest.approx(MOBILE.jacobian(q))
    for top, hit in ((0, False), (0.05, True)):
        assert (
            body.collides(q, ls.Scene(0, [ls.Obstacle("floor", ls.Box((9, 9, 1)), (0, 0, top - 0.5))]), margin=0.01)
            == hit
        )


def test_no_shape_moves_farther_than_reach_says():
    body = ls.Body(MOBILE)
    for q in np.random.default_rng(0).uniform(-3, 3, (30, 9)):
        body.place(q)
        for link in body.links:
            assert (np.linalg.norm(body.frame(link)[1][3:], axis=0) <= reach_of(body) + 1e-9).all()


def test_a_stale_obstacle_stops_coasting_and_keeps_growing():
    body = ls.Body(ls.Robot.free_body(ls.Sphere(0.1), (-1, -1, -1), (1, 1, 1)))
    scene = ls.Scene(0, [ls.Obstacle("ball", ls.Sphere(0.1), (2, 0, 0), stamp=0, velocity=(1, 0, 0), growth=0.1)])
    assert body.clearance(np.zeros(6), scene, now=10 * NS) == pytest.approx(1.8 + 0.5 - 1.0)


def test_a_mesh_travels_in_the_description_and_a_missing_one_warns_once(tmp_path, caplog):
    Path(tmp_path / "arm.urdf").write_text(
        '<robot name="r"><link name="a"/><link name="b"><collision><geometry>'
        '<mesh filename="package://r/b.obj" scale="2 2 2"/></geometry></collision></link>'
        '<joint name="j" type="continuous"><parent link="a"/><child link="b"/><limit velocity="1"/></joint></robot>'
    )
    for _ in range(2):
        ls.Body(ls.Robot.from_urdf(tmp_path / "arm.urdf", "b"))
    assert len(caplog.records) == 1
    (tmp_path / "b.obj").write_text("v 0 0 0\nv .1 0 0\nv 0 .1 0\nv 0 0 .1\n")
    body = pickle.loads(pickle.dumps(ls.Body(ls.Robot.from_urdf(tmp_path / "arm.urdf", "b"))))
    assert body.clearance([0], ls.Scene(0, [ls.Obstacle("p", ls.Sphere(0.1), (1, 0, 0))])) == pytest.approx(0.7)


def folding_arm(folder, wrist=0.0):
    """Three planar links. With a `wrist`, balls of that radius on `upper` and `hand` overlap in every pose."""
    ball = '<collision><origin xyz="{} 0 0"/><geometry><sphere radius="{}"/></geometry></collision>'.format
    links = {
        "base": ball(0, 0.1),
        "upper": ball(0.3, 0.05) + ball(0.2, 0.05) + (ball(0.42, wrist) if wrist else ""),
        "fore": ball(0.01, 0.01),
        "hand": ball(0.2, 0.06) + (ball(0, wrist) if wrist else ""),
    }
    joints = [
        f'<joint name="{child}" type="continuous"><parent link="{parent}"/><child link="{child}"/>'
        f'<origin xyz="{x} 0 0"/><axis xyz="0 0 1"/><limit velocity="1"/></joint>'
        for (parent, child), x in zip(pairwise(links), (0, 0.42, 0.02), strict=True)
    ]
    parts = [f'<link name="{name}">{shapes}</link>' for name, shapes in links.items()]
    (folder / "arm.urdf").write_text(f'<robot name="folding">{"".join(parts + joints)}</robot>')
    return ls.Robot.from_urdf(folder / "arm.urdf", "hand")


FOLDED = (0, 0, np.pi)


def test_links_that_always_overlap_are_left_out_but_not_a_tool_on_them(tmp_path):
    assert ls.Body(folding_arm(tmp_path)).collides(FOLDED, ls.Scene())
    coarse = folding_arm(tmp_path, wrist=0.05)
    assert not ls.Body(coarse).collides(FOLDED, ls.Scene())
    assert ls.Body(coarse.with_shape("hand", ls.Sphere(0.03), (0.2, 0, 0))).collides(FOLDED, ls.Scene())


def test_links_that_touch_at_home_are_left_out_with_a_warning(tmp_path, caplog):
    robot = ls.Robot(urdf=folding_arm(tmp_path).urdf, tip="hand", max_acceleration=1, max_jerk=1, home=FOLDED)
    prepare(robot)
    assert not caplog.records
    assert not ls.Body(robot).collides(FOLDED, ls.Scene())
    assert "upper and hand touching at home" in caplog.text


def test_a_pair_can_be_excluded_and_stays_so_in_a_copy(tmp_path):
    robot = pickle.loads(pickle.dumps(folding_arm(tmp_path).without_pair("hand", "upper")))
    assert not (body := ls.Body(robot)).collides(FOLDED, ls.Scene())
    assert set(body.near_self(9).pairs) == {("base", "fore"), ("base", "hand")}
    with pytest.raises(ls.InputError, match="Did you mean 'upper'"):
        robot.without_pair("hand", "uper")


def test_a_head_whose_axes_meet_has_a_body():
    head = ls.Robot.from_dh([(0, np.pi / 2, 0.1, 0), (0, 0, 0, 0)])
    assert 0.8 < ls.Body(head).clearance(head.home, ls.Scene(0, [ls.Obstacle("p", ls.Sphere(0.1), (1, 0, 0.1))])) < 0.9


def test_a_scene_comes_back_from_a_recording():
    scene, body = clutter(np.random.default_rng(0), stamp=0, growth=0.1), ls.Body(MOBILE)
    ((channel, data),) = Encoder({}, jpeg=False).encode("scene", scene)
    back = reader_of(channel.role, channel.ros_type.name, channel.ros_type.schema.encode())(data)
    assert body.clearance(MOBILE.home, back, now=NS) == body.clearance(MOBILE.home, scene, now=NS)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: ls.Sphere(-1), "radius"),
        (lambda: ls.Mesh(np.zeros((5, 3))), "one plane"),
        (lambda: ls.Obstacle("a", ls.Sphere(1), growth=1), "stamp"),
        (lambda: ls.Scene(0, [ls.Obstacle("a", ls.Sphere(1))] * 2), "named 'a'"),
        (lambda: ls.Body(MOBILE).collides([np.nan] * 9, ls.Scene()), "finite"),
        (MOBILE.on_base, "on a base"),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises(ls.InputError, match=words):
        make()
