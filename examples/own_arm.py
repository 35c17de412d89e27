"""An arm of your own: put your driver's calls where this one keeps a variable. It lifts its tool by 5 cm."""

import reactivex as rx

import liestream as ls


@ls.register_arm("mine")  # liestream --plugin own_arm.py run jog --arm mine --robot ur5e --view --enable-motion
class MyArm:
    period, real = 0.004, True  # seconds between commands; the virtual clock refuses a real arm

    def open(self):  # connect here and not in __init__: the arm moves to the motor's process first
        self.q, self.dq = [0.0, -1.6, 1.6, -1.6, -1.6, 0.0], [0.0] * 6

    def read(self, now):
        return ls.JointState(stamp=now, q=self.q, dq=self.dq)

    def write(self, command):
        self.q, self.dq = command.q, command.dq

    def stop(self): ...  # the device's own halt
    def close(self): ...


if __name__ == "__main__":
    lift = rx.of(ls.Feature(stamp=0, until=10**9, twist=[0, 0, 0, 0, 0, 0.05]))
    print(ls.graphs.jog(ls.Robot.ur5e(), MyArm(), intentions=[lift]).run())
