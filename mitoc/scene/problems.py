"""What is wrong with the input, kept so that commands that write can refuse it."""

from typing import NamedTuple

from mitoc.errors import ProblemWarning, warn


class Problem(NamedTuple):
    """A file or a frame that is broken. `message` names the file, the place and the cause."""

    path: str
    message: str
    rival: str = ""
    """Where the fault is one ID on different things, the file that holds the other."""


class Problems(list[Problem]):
    def add(self, path: str, message: str, *, rival: str = "") -> None:
        self.append(Problem(path, message, rival))
        warn(message, ProblemWarning)
