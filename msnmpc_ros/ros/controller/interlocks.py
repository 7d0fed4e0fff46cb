"""Everything on the ROS side that must agree before the controller may drive. Imports no ROS."""

from msnmpc_ros.control.controller import Controller


class Interlocks:
    """Keeps the controller disabled for as long as anyone objects."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        self._objections: dict[str, str] = {}

    def set(self, who: str, objection: str) -> None:
        """Take the reason why `who` forbids driving, or '' where it does not.

        Repeating it changes nothing: enabling the controller also clears its latched faults.
        """
        if objection != self._objections.get(who, ''):
            self._objections[who] = objection
            self.apply()

    def apply(self) -> None:
        self._controller.set_enabled(not self.reason, self.reason)

    @property
    def reason(self) -> str:
        """All the objections, or '' where there is none."""
        return '; '.join(filter(None, self._objections.values()))
