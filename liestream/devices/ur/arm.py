"""Universal Robots' CB3 and e-Series arms, through ur_rtde."""

from contextlib import ExitStack
from typing import Any

import numpy as np

from liestream.devices.ur.grippers import Robotiq, ToolOutput
from liestream.devices.ur.rtde import (
    PAUSED,
    PLAYING,
    STOPPED,
    AgeEstimator,
    call_with_timeout,
    controller_period,
    safety_stop,
)
from liestream.errors import Fault, InputError, require
from liestream.messages import JointCommand, JointState
from liestream.streams.clock import NS, LiveClock, nanoseconds
from liestream.streams.device_registry import register_arm
from liestream.streams.health import log

_OUTPUTS = {"output0": 0, "output1": 1}
_VARIABLES = ("timestamp", "actual_q", "actual_qd", "actual_current")
_STATE_VARIABLES = ("robot_mode", "runtime_state", "safety_status_bits", "target_speed_fraction")
_RUNNING = 7  # robot_mode with the power on and the brakes released
_LOOKAHEAD, _GAIN = 0.03, 1000.0  # servoj's least smoothing, since the guard has limited the jerk already
_WATCHDOG = 10.0  # Hz
_DECELERATION = 10.0  # m/s² of the tool
_TIMEOUT = 2.0  # seconds
_STATE_DELAY = 0.1  # seconds by which the readings, on a connection of their own, may lag the script's state


@register_arm("ur:HOST")
class UniversalRobot:
    """The arm at `host`, sent a position every `period` seconds: from 0.002 on an e-Series, and 0.008 on a CB3.

    `tau` holds the motors' currents in amperes. `gripper` is "robotiq", or "output0" or "output1" for one that closes
    while that digital output of the tool is high.
    """

    real = True

    def __init__(self, host: str, *, period: float = 0.008, gripper: str | None = None) -> None:
        if not isinstance(host, str) or not host.strip():
            raise InputError(f"give the robot's address or name as the host, not {host!r}")
        if not 0.002 <= period <= 0.02:
            raise InputError(f"a Universal Robot's period is from 0.002 to 0.02 seconds, not {period!r}")
        if gripper not in (None, "robotiq", *_OUTPUTS):
            raise InputError(f"gripper is 'robotiq', 'output0', 'output1' or None, not {gripper!r}")
        self.host, self.period, self.gripper = host, period, gripper
        self._max_age = nanoseconds(max(0.05, 5 * period))
        self._clock, self._ages = LiveClock(), AgeEstimator()
        self._receive: Any = None
        self._control: Any = None
        self._gripper: Robotiq | ToolOutput | None = None
        self._watchdog_on = self._halted = self._stopped = False

    def open(self) -> None:
        """Connects for reading only. A program that is running on the robot goes on."""
        library = require("rtde_receive", "ur")
        cycle = controller_period(self.host)
        if self.period < cycle:
            raise InputError(f"the robot at {self.host} is a CB3, which runs at 125 Hz; give it period={cycle}")
        self._ages, self._watchdog_on, self._halted, self._stopped = AgeEstimator(), False, False, False
        try:
            self._receive = library.RTDEReceiveInterface(self.host, 1 / cycle, [*_VARIABLES, *_STATE_VARIABLES])
        except (RuntimeError, ValueError) as error:
            raise InputError(f"cannot listen to the robot at {self.host}: {error}") from None
        self._age()

    def enable(self) -> None:
        """Takes control, in place of any running program, without moving the arm. It takes a second or so."""
        self._check_safety()
        if self._receive.getRobotMode() != _RUNNING:
            raise Fault("the robot is off or braked; power it on and release its brakes on the pendant")
        if (slider := self._receive.getTargetSpeedFraction()) < 0.99:
            log.warning("the robot's speed slider is at %.0f%%, so it may fall behind; set it to 100%%", 100 * slider)
        try:
            if self.gripper == "robotiq":
                self._gripper = Robotiq(self.host)
            elif self.gripper is not None:
                self._gripper = ToolOutput(self.host, _OUTPUTS[self.gripper])
            self._control = require("rtde_control", "ur").RTDEControlInterface(self.host)
        except (Fault, InputError):
            raise
        except (RuntimeError, ValueError) as error:
            if "remote control" in str(error):
                raise Fault("the robot is in local mode; switch the pendant to Remote Control") from None
            raise Fault(
                f"cannot take control of the robot at {self.host} ({error}); check that it is in Remote Control, "
                "and that EtherNet/IP, PROFINET and MODBUS are off"
            ) from None
        self._wait_for_script(PLAYING, _TIMEOUT)
        self._check_state()

    def read(self, now: int) -> JointState:
        """The newest reading, stamped by the controller's own time."""
        receive = self._receive
        age = self._age()  # first, so that a packet which arrives meanwhile cannot make old positions look new
        if not receive.isConnected():
            raise self._lost("the connection was closed")
        if age > self._max_age:
            raise self._lost(f"its newest reading is {1000 * age / NS:.0f} ms old")
        q, dq, currents = receive.getActualQ(), receive.getActualQd(), receive.getActualCurrent()
        self._check_state()
        if self._gripper is not None:
            self._gripper.poll()
        return JointState(stamp=now - age, q=np.array(q), dq=np.array(dq), tau=np.array(currents))

    def write(self, command: JointCommand) -> None:
        """One servoJ, which also feeds the watchdog. Once the controller has halted the arm, nothing is sent."""
        if self._halted or self._stopped:
            return
        if self._control is None:
            self.enable()
        control = self._control
        if not control.isConnected():  # ur_rtde would connect anew and restart its script
            raise self._lost("the connection was closed")
        # Not in enable(): other devices may take longer to open than the watchdog waits.
        if not self._watchdog_on:
            call_with_timeout(_TIMEOUT, "starting the watchdog", self._start_watchdog)
        if not (self._watchdog_on and control.servoJ(command.q.tolist(), 0.0, 0.0, self.period, _LOOKAHEAD, _GAIN)):
            self._wait_for_script(STOPPED + PAUSED, _STATE_DELAY)  # for the readings to tell why
            self._check_state()
            raise Fault("the robot refused a command; see the pendant's log")

    def grip(self, opening: float) -> None:
        """Sets the gripper's opening, from 0 (closed) to 1 (open)."""
        if not 0 <= opening <= 1:
            raise Fault(f"a gripper's opening is from 0 to 1, not {opening!r}")
        if self.gripper is None:
            raise Fault("this UniversalRobot has no gripper; give it gripper='robotiq', 'output0' or 'output1'")
        if self._control is None:
            self.enable()
        if self._gripper is not None and not (self._halted or self._stopped):
            self._gripper.grip(opening)

    def stop(self) -> None:
        """Halts the arm and ends the script, and with it the watchdog. A safety stop is left for a person to reset."""
        if self._control is not None and not self._stopped:
            self._stopped = True
            call_with_timeout(_TIMEOUT, "stopping the arm", self._end_script)

    def close(self) -> None:
        """Stops the arm if it is still under control, and disconnects."""
        with ExitStack() as steps:  # last to first, and each even if another fails
            steps.callback(self._drop_links)
            for link in (self._receive, self._control):
                if link is not None:
                    steps.callback(call_with_timeout, _TIMEOUT, "disconnecting", link.disconnect)
            if self._gripper is not None:
                steps.callback(self._gripper.close)
            self.stop()

    def _drop_links(self) -> None:
        self._receive = self._control = self._gripper = None

    def _start_watchdog(self) -> None:
        self._watchdog_on = self._control.setWatchdog(_WATCHDOG)

    def _end_script(self) -> None:
        control = self._control
        if not control.isConnected():
            raise self._lost("only the robot's watchdog can stop it")
        if control.isProgramRunning() and not self._halted:
            control.servoStop(_DECELERATION)
        if control.isProgramRunning():
            control.stopScript()
        # A paused script takes no commands, and in a safety stop stopScript() fails silently. Either script
        # would resume when the stop is reset.
        if not self._wait_for_script(STOPPED, _STATE_DELAY):
            dashboard = require("dashboard_client", "ur").DashboardClient(self.host)
            try:
                dashboard.connect()
                dashboard.stop()
            except RuntimeError as error:
                raise Fault(f"its script may resume ({error}); stop the program on the pendant first") from None
            finally:
                dashboard.disconnect()

    def _wait_for_script(self, states: tuple[int, ...], seconds: float) -> bool:
        deadline = self._clock.now() + nanoseconds(seconds)
        while self._receive.getRuntimeState() not in states:
            if self._clock.now() > deadline:
                return False
            self._clock.sleep_until(self._clock.now() + nanoseconds(0.002))
        return True

    def _check_safety(self) -> None:
        if cause := safety_stop(self._receive.getSafetyStatusBits()):
            self._halted = self._control is not None
            raise Fault(f"the robot is in {cause}")

    def _check_state(self) -> None:
        script = self._receive.getRuntimeState()  # first, so that the safety status is new enough to explain it
        self._check_safety()
        if self._control is not None and script not in PLAYING and not self._stopped:
            self._halted = True
            raise Fault(
                f"the robot's control script was {'paused' if script in PAUSED else 'stopped'}: by the pendant, "
                "a switch to local mode, another program, or the watchdog"
            )

    def _age(self) -> int:
        return self._ages.age(self._receive.getTimestamp(), self._clock.now())

    def _lost(self, why: str) -> Fault:
        return Fault(f"the link to the robot at {self.host} is lost: {why}")
