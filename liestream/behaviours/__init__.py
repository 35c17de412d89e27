"""`ls.act`: a behaviour tree whose nodes are streams, with a state machine as one kind of node.

The leaves are in `leaves`, `reach` and `pick`. `serial` has the sequence, the fallback and the decorators, and
`parallel` the parallel nodes. For the terms, see Colledanchise and Ögren, "Behavior Trees in Robotics and AI", 2018.
"""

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
