"""The two ways in which jobs get done: by the plan alone, or by workers who report."""

from collections.abc import Collection

from admitd.core.events import Progress
from admitd.core.plan.lane import Lane
from admitd.core.resource import Resource


class Execution:
    """Neither keeps any state of its own."""

    def catch_up(self, resource: Resource, since: int, progress: Progress) -> None:
        """Do what is certain to have happened from `since` to the resource's time."""

    def supervise(
        self, resource: Resource, lost: Collection[str], spared: Collection[str], progress: Progress
    ) -> None:
        """Act on what has been observed of workers. A dry run leaves this out."""

    def next_change(self, resource: Resource, lane: Lane) -> int:
        """When either of those will next have something to do on a lane. INFINITY for never."""
        raise NotImplementedError

    def take_over(self, resource: Resource) -> None:
        """Put the lanes in order after a change of settings."""
        raise NotImplementedError
