import numpy as np
import pytest

from tests.bench import MARKER, MOUNT, NS, Bench


def test_frames_come_late_once_each_and_by_their_seed():
    def frames(seed):
        camera = Bench().camera_at(Bench().robot.pose(Bench().robot.home) @ MOUNT, seed=seed)
        camera.open()
        return [(now, frame) for now in range(0, NS // 4, NS // 1000) if (frame := camera.read(now))]

    first, again, other = frames(1), frames(1), frames(2)
    assert np.diff([frame.stamp for _, frame in first]) == pytest.approx(NS / 30, abs=1)
    assert all(0.06 <= (now - frame.stamp) / NS <= 0.069 for now, frame in first)
    assert np.array_equal(first[-1][1].image, again[-1][1].image)
    assert not np.array_equal(first[-1][1].image, other[-1][1].image)
    assert MARKER.finder().find(first[0][1]) is not None
