import numpy as np
import pytest

from liestream.vision import Marker
from liestream.vision.targets.planar_pose import AmbiguityResolver, fit_poses
from tests.vision.scenes import error, facing

CORNERS = Marker("36h11", id=0, size=0.06).points


@pytest.mark.parametrize("spin", [0, np.pi / 2, 0.3])
@pytest.mark.parametrize("tilt", [0, 1e-9, 1e-4, 0.5, 1.3])
def test_exact_corners_give_the_exact_pose_even_square_on(tilt, spin):
    pose = facing(0.4, tilt, spin)
    points = CORNERS @ pose[:3, :3].T + pose[:3, 3]
    best = fit_poses(CORNERS, points[:, :2] / points[:, 2:], 1e-12 * np.eye(8))[0]
    assert np.allclose(best.pose, pose, atol=1e-4)


def test_the_tilt_is_kept_over_frames_of_which_some_favour_its_mirror():
    pose, noise, random = facing(1.0, tilt=0.35, spin=0.3), 0.4 / 600, np.random.default_rng(0)
    points = CORNERS @ pose[:3, :3].T + pose[:3, 3]
    chooser, alone, followed = AmbiguityResolver(), [], []
    for _ in range(200):
        fits = fit_poses(CORNERS, random.normal(points[:, :2] / points[:, 2:], noise), noise**2 * np.eye(8))
        alone.append(np.linalg.norm(error(fits[0].pose, pose)[:3]))
        followed.append(np.linalg.norm(error(chooser.choose(fits, 4, None)[0], pose)[:3]))
    assert np.count_nonzero(np.array(alone) > 0.35) > 10
    assert max(followed[5:]) < 0.35
