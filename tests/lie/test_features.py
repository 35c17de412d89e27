import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from liestream import Feature, InputError
from liestream.lie import Association, se3
from liestream.lie.features import twist_between

NS = 10**9
TOOL = se3.pose((0.4, 0.1, 0.5), (0.3, -2.0, 0.5))


def reflex(shift, place=(0.5, 0, 0), until=NS, **more):
    return Feature(stamp=0, until=until, twist=[0, 0, 0, *shift], pose=se3.pose(place), origin=TOOL, **more)


def intention(shift, until=NS, stamp=0, **more):
    return Feature(stamp=stamp, until=until, twist=[0, 0, 0, *shift], **more)


def travel(feature):
    return feature.moved(TOOL)[:3, 3] - TOOL[:3, 3]


def associated(reflexes=(), intentions=()):
    association = Association()
    for source, feature in enumerate(reflexes):
        association.reflex(source, feature)
    for source, feature in enumerate(intentions):
        association.intend(source, feature)
    return association


def test_zero_activation_changes_nothing():
    assert np.allclose(Feature(stamp=0, until=1).moved(TOOL), TOOL)


def test_a_turn_is_about_the_stimulus_or_else_the_tool():
    turn = Rotation.from_rotvec([0, 0, 0.7])
    about_tool = Feature(stamp=0, until=1, twist=[0, 0, 0.7, 0, 0, 0]).moved(TOOL)
    assert np.allclose(about_tool[:3, 3], TOOL[:3, 3])
    assert np.allclose(about_tool[:3, :3], turn.as_matrix() @ TOOL[:3, :3])
    about_place = Feature(stamp=0, until=1, twist=[0, 0, 0.7, 0, 0, 0], pose=se3.pose((1, 2, 3))).moved(TOOL)
    assert np.allclose(about_place[:3, 3], turn.apply(TOOL[:3, 3] - (1, 2, 3)) + np.array([1, 2, 3]))


def test_the_wanted_pose_follows_a_moving_stimulus():
    place, wanted = se3.pose((0.6, 0, 0.2), (0.1, 0.2, 0.3)), se3.pose((0.5, 0.2, 0.4), (1, 0, 0.4))
    velocity, acceleration = np.array([0, 0, 0.8, 0.1, -0.2, 0.3]), np.array([0, 0, 0.4, 1, 0, 0])
    twist = twist_between(TOOL, wanted, place[:3, 3])
    feature = Feature(
        stamp=0, until=NS, twist=twist, pose=place, origin=TOOL, velocity=velocity, acceleration=acceleration
    )
    later = feature.at(NS // 2)
    assert np.allclose(later.pose[:3, 3], place[:3, 3] + velocity[3:] / 2 + acceleration[3:] / 8)
    assert np.allclose(later.pose[:3, :3], Rotation.from_rotvec([0, 0, 0.45]).as_matrix() @ place[:3, :3])
    assert np.allclose(np.linalg.inv(later.pose) @ later.moved(TOOL), np.linalg.inv(place) @ wanted)


def test_calibration_carries_a_feature_to_another_frame():
    frame, feature = se3.pose((1, -2, 0.3), (0.5, 1, -1)), Feature(stamp=0, until=1, twist=np.arange(6) / 9, pose=TOOL)
    other = se3.pose((0.1, 0.2, 0.3), (1, 0, 0))
    assert np.allclose(feature.transformed(frame).moved(frame @ other), frame @ feature.moved(other))


def test_correspondence_needs_nearness_in_time_and_place():
    here = reflex((0, 0, 0))
    assert here.corresponds(reflex((1, 0, 0), place=(0.55, 0, 0)))
    assert not here.corresponds(reflex((0, 0, 0), place=(0.7, 0, 0)))
    assert here.corresponds(reflex((0, 0, 0), place=(0.7, 0, 0)), radius=0.3)
    assert here.corresponds(intention((0, 0, 0)))
    assert not here.corresponds(intention((0, 0, 0), stamp=NS, until=2 * NS))


def test_redundant_sensors_are_averaged_by_confidence():
    result = associated([reflex((0.04, 0, 0), confidence=3), reflex((0, 0.08, 0), confidence=1)]).result(0)
    assert np.allclose(travel(result), [0.03, 0.02, 0])
    assert result.confidence == 4


def test_intentions_are_added_so_an_idle_one_does_not_halve_a_reflex():
    result = associated(
        [reflex((0.04, 0, 0))], [intention((0, 0, 0)), intention((0, 0.01, 0)), intention((0, 0, 0.02))]
    ).result(0)
    assert np.allclose(travel(result), [0.04, 0.01, 0.02])


def test_an_anti_feature_cancels_one_reflex_of_two():
    left, right = reflex((0, 0.1, 0), place=(0.5, 0.3, 0)), reflex((0, -0.06, 0), place=(0.5, -0.3, 0))
    assert np.allclose(travel(associated([left, right]).result(0)), [0, 0.02, 0])
    assert np.allclose(travel(associated([left, right], [left.anti()]).result(0)), [0, -0.06, 0])
    assert associated([left], [left.anti()]).result(0) is None
    assert np.array_equal(left.anti().twist, -left.twist)


def test_features_expire_one_by_one():
    association = associated([reflex((0.04, 0, 0)), reflex((0.02, 0, 0), until=3 * NS)])
    assert association.result(0).until < 1.1 * NS
    assert association.next_change(0) == NS
    assert np.allclose(travel(association.result(NS)), [0.02, 0, 0])
    assert association.result(3 * NS) is None


def test_the_tool_does_not_go_back_when_one_of_two_hands_lets_go():
    association = associated(intentions=[intention((0.05, 0, 0)), intention((0, 0.02, 0), until=2 * NS)])
    assert association.result(0).origin is None
    assert np.allclose(travel(association.result(NS)), [0.05, 0.02, 0])


def test_an_intention_is_not_applied_twice_when_its_reflex_is_lost():
    association = associated([reflex((0.04, 0, 0))], [intention((0, 0.02, 0), until=2 * NS)])
    association.result(0)
    assert np.allclose(travel(association.result(NS)), 0)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"twist": [0, 0, np.nan, 0, 0, 0]}, "twist holds NaN"),
        ({"velocity": [0, 0, 1e300, 0, 0, 0]}, "velocity holds .* a number beyond"),
        ({"velocity": [1, 2, 3]}, "velocity must have shape"),
        ({"confidence": 0}, "confidence"),
        ({"until": 0.5}, "nanoseconds"),
    ],
)
def test_a_bad_feature_is_refused(fields, words):
    with pytest.raises(InputError, match=words):
        Feature(**{"stamp": 0, "until": 1, **fields})


def test_a_reflex_needs_an_origin():
    with pytest.raises(InputError, match="origin"):
        associated([intention((0, 0, 0))])


def test_an_anti_feature_is_no_reflex():
    with pytest.raises(InputError, match="intention"):
        associated([reflex((0.1, 0, 0)).anti()])


def test_an_intention_waits_for_its_stamp():
    association = associated(intentions=[intention((0.01, 0, 0), stamp=5 * NS, until=6 * NS)])
    assert association.result(0) is None
    assert association.next_change(0) == 5 * NS
    assert np.allclose(travel(association.result(5 * NS)), [0.01, 0, 0])
