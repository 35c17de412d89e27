"""`ls.act`: a behaviour tree whose nodes are streams, with a state machine as one kind of node.

The leaves are in `leaves`, `reach` and `pick`. `serial` has the sequence, the fallback and the decorators, and
`parallel` the parallel nodes. For the terms, see Colledanchise and Ögren, "Behavior Trees in Robotics and AI", 2018.
"""

from typing import TYPE_CHECKING

from liestream.lazy import load_on_first_use

if TYPE_CHECKING:
    from liestream.behaviours.action import (
        Action as Action,
        Ending as Ending,
        Failure as Failure,
        Progress as Progress,
        Stuck as Stuck,
        TimedOut as TimedOut,
    )
    from liestream.behaviours.leaves import fail as fail, grip as grip, wait as wait, wait_for as wait_for
    from liestream.behaviours.parallel import during as during, first_success as first_success, majority as majority
    from liestream.behaviours.perform import perform as perform
    from liestream.behaviours.pick import pick as pick
    from liestream.behaviours.reach import follow as follow, reach as reach
    from liestream.behaviours.serial import (
        given as given,
        recover as recover,
        retry as retry,
        sequence as sequence,
        timeout as timeout,
    )
    from liestream.behaviours.state_machine import State as State, machine as machine
else:
    load_on_first_use(__name__)
