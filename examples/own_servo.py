"""A servo graph of your own. Run it with `liestream run examples/own_servo.py --duration 5`."""

import math

import liestream as ls
from liestream import op

robot, marker = ls.Robot.ur5e(), ls.Marker("36h11", id=3, size=0.06)
mount = ls.lie.se3.pose((0, -0.05, 0.04))  # the camera in the tip frame
goal = ls.lie.se3.pose((0, 0, 0.25), (math.pi - 0.3, 0, 0))  # the marker in the camera frame
arm = ls.sim.Arm(robot)
camera = ls.sim.Camera({marker: ls.sim.wander(robot.pose(robot.home) @ mount @ goal)}, mount, arm)

graph = ls.Graph()
joints = graph.joints(robot, arm)
sightings = graph.stream("sightings", ls.sources.camera(camera).pipe(op.markers(marker)))
reflex = sightings.pipe(op.to_base(mount, joints, robot), op.predict(), op.attract(mount @ goal, joints, robot))
graph.drive(arm, op.associate(reflex).pipe(op.move(joints, robot), op.watchdog(sightings, mount, joints, robot)))

if __name__ == "__main__":
    print(graph.run(duration=5))
