"""A target of your own: a chessboard. Run this file, and the simulated arm follows it.

It is a plugin too: `liestream --plugin examples/own_target.py run servo --marker chess:0.015`.
"""

from dataclasses import dataclass

import cv2
import numpy as np

import liestream as ls


@ls.register_target("chess")
@dataclass(frozen=True)
class Chess:
    square: float = 0.015  # metres. The board has 6 x 5 squares, so it looks different upside down.

    @property
    def points(self):  # the 5 x 4 inner corners, row by row from the top left
        return self.square * np.array([(x - 2, 1.5 - y, 0) for y in range(4) for x in range(5)])

    def finder(self):
        return ls.vision.planar_finder(self.points, self.locate)

    def locate(self, image):
        grey = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) if image.ndim == 3 else image
        found, corners = cv2.findChessboardCorners(grey, (5, 4), flags=cv2.CALIB_CB_FAST_CHECK)
        return cv2.cornerSubPix(grey, corners, (5, 5), (-1, -1), (cv2.TERM_CRITERIA_COUNT, 10, 0)) if found else None

    def face(self):  # only the simulator and `liestream marker` need this
        squares = 255 * (np.indices((5, 6)).sum(axis=0) % 2).astype(np.uint8)
        return np.pad(squares, 1, constant_values=255), self.square * np.array([-4, 4, -3.5, 3.5])


if __name__ == "__main__":
    robot, board = ls.Robot.ur5e(), Chess()
    mount = ls.lie.se3.pose((0, -0.05, 0.04))  # the camera in the tip frame
    goal = ls.lie.se3.pose((0, 0, 0.25), (np.pi - 0.3, 0, 0))  # the board in the camera frame
    arm = ls.sim.Arm(robot)
    camera = ls.sim.Camera({board: ls.sim.wander(robot.pose(robot.home) @ mount @ goal)}, mount, arm)
    graph = ls.graphs.visual_servo(robot, arm, camera, marker=board, mount=mount, goal=goal)
    print(graph.run(duration=5, clock="virtual"))
