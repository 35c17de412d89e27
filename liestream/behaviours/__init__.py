"""Actions, and the behaviours that are composed of them; also known as `ls.act`."""

from liestream.behaviours.action import Action, Ending, Failure, Progress, Stuck, TimedOut
from liestream.behaviours.leaves import fail, grip, wait, wait_for
from liestream.behaviours.reach import follow, reach
from liestream.behaviours.parallel import during, first_success, majority
from liestream.behaviours.perform import perform
from liestream.behaviours.pick import pick
from liestream.behaviours.state_machine import State, machine
from liestream.behaviours.serial import given, recover, retry, sequence, timeout

__all__ = [
    "Action",
    "Ending",
    "Failure",
    "Progress",
    "State",
    "Stuck",
    "TimedOut",
    "during",
    "fail",
    "first_success",
    "follow",
    "given",
    "grip",
    "machine",
    "majority",
    "perform",
    "pick",
    "reach",
    "recover",
    "retry",
    "sequence",
    "timeout",
    "wait",
    "wait_for",
]
