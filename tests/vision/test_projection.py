import numpy as np

from liestream.messages import Intrinsics
from liestream.vision import normalise, project


def test_projection_follows_the_lens_equations_and_normalise_undoes_it_in_the_corners():
    k1, k2, p1, p2 = -0.35, 0.12, 0.002, -0.001
    wide = Intrinsics(width=640, height=480, fx=400, fy=390, cx=322, cy=236, distortion=(k1, k2, p1, p2))
    x, y = rays = np.array([[0, 0.3, -0.95, 0.95], [0, -0.2, -0.7, 0.7]])
    r2 = x * x + y * y
    radial = 1 + k1 * r2 + k2 * r2 * r2
    u = 322 + 400 * (x * radial + 2 * p1 * x * y + p2 * (r2 + 2 * x * x))
    v = 236 + 390 * (y * radial + 2 * p2 * x * y + p1 * (r2 + 2 * y * y))
    assert np.allclose(project(np.column_stack([2 * x, 2 * y, [2] * 4]), wide), np.column_stack([u, v]))
    assert np.allclose(normalise(np.column_stack([u, v]), wide), rays.T, atol=1e-6)
