import numpy as np
from PIL import Image

import liestream as ls
from liestream.messages import Box, Obstacle, Sphere
from liestream.viz.scene_film import SceneFilm


def test_a_film_shows_what_is_in_front_and_stays_short(tmp_path):
    robot = ls.Robot.ur5e()
    things = (
        Obstacle("wall", Box((0.02, 0.6, 0.6)), (1.0, 0, 0.3)),
        Obstacle("hidden", Sphere(0.1), (0.8, 0, 0.3)),
        Obstacle("shown", Sphere(0.1), (1.2, 0, 0.3)),
    )
    film = SceneFilm(robot, lambda _: things, colours={"hidden": (0, 255, 0), "shown": (255, 0, 255)}, view=(0, 0.05))
    for n in range(3):
        film.joints(ls.JointState(stamp=n * 10**8, q=robot.home + 0.1 * n, dq=np.zeros(6)))
    picture, movie = film.save(tmp_path / "new" / "film")
    red, green, blue = np.asarray(Image.open(picture), int).transpose(2, 0, 1)
    assert not (green > red + 100).any()
    assert ((red > green + 100) & (blue > green + 100)).mean() > 0.02
    with Image.open(movie) as frames:
        assert frames.n_frames == 3
    for n in range(3, 2000):
        film.joints(ls.JointState(stamp=n * 10**8, q=robot.home, dq=np.zeros(6)))
    assert len(film._shots) <= 120
