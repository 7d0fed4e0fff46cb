"""The phases of learning, and the one table of how they follow each other."""

from enum import Enum, auto


class Phase(Enum):
    OFF = auto()  # learning.enabled is false
    READY = auto()  # the car has not been driven yet
    PROBING = auto()  # hypotheses compete, at a gentle speed and with a probe signal
    WATCHING = auto()  # the probe has ended, but the car is still not known well
    TESTING = auto()  # the steering is flicked, to see whether the odometry is open-loop
    UNDERSTOOD = auto()
    BLIND = auto()  # the odometry is open-loop, and there is no localiser to learn from
    MISWIRED = auto()  # the steering turns the wrong way

    @property
    def label(self) -> str:
        """The word for it in `Status.learnt.phase`."""
        is_final = self in (Phase.OFF, Phase.UNDERSTOOD, Phase.BLIND)
        return self.name.lower() if is_final else 'learning'


class Event(Enum):
    DRIVEN = auto()  # by commands that are known
    IDENTIFIED = auto()  # the wiring is settled, and the doubt is small
    PROBE_SPENT = auto()
    TOO_GOOD = auto()  # the steering seems quicker than any servo
    CLOSED_LOOP = auto()
    INTERRUPTED = auto()  # the car is being stopped
    OPEN_LOOP = auto()
    NEW_SOURCE = auto()  # the localiser takes over from open-loop odometry
    MIRRORED = auto()
    DISPROVED = auto()  # what was learnt cannot be right
    RETRY = auto()  # the user has enabled the controller again


_LEARNING = Phase.PROBING, Phase.WATCHING
# An event that is not listed for a phase leaves it as it is.
TRANSITIONS = {
    (phase, event): after
    for phases, event, after in (
        ((Phase.READY,), Event.DRIVEN, Phase.PROBING),
        ((Phase.PROBING,), Event.PROBE_SPENT, Phase.WATCHING),
        (_LEARNING, Event.IDENTIFIED, Phase.UNDERSTOOD),
        (_LEARNING, Event.TOO_GOOD, Phase.TESTING),
        (_LEARNING, Event.MIRRORED, Phase.MISWIRED),
        ((Phase.TESTING,), Event.CLOSED_LOOP, Phase.WATCHING),
        ((Phase.TESTING,), Event.INTERRUPTED, Phase.WATCHING),
        ((*_LEARNING, Phase.TESTING), Event.OPEN_LOOP, Phase.BLIND),
        ((Phase.BLIND,), Event.NEW_SOURCE, Phase.READY),
        ((*_LEARNING, Phase.TESTING, Phase.UNDERSTOOD), Event.DISPROVED, Phase.READY),
        ((Phase.MISWIRED, Phase.BLIND), Event.RETRY, Phase.READY),
    )
    for phase in phases
}
