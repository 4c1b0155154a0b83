"""What a decision depends on besides the requests. A step that changes them carries a copy."""

from typing import Literal

from msgspec import Struct

from admitd.core.calendar import Hours

Clock = Literal["wall", "logical"]
Execution = Literal["planned", "reported"]
OnOverrun = Literal["keep", "shed"]
Policy = Literal["greedy", "reserve"]
Maximize = Literal["count", "value"]
Estimates = Literal["declared", "learned"]
Stop = Literal["cancelled", "time_limit", "lost"]
Mode = Literal["whole", "all_or_none", "partial"]

LATEST_RULES = 2
MAX_LANES = 256
CERTAIN = 1_000_000  # Confidence is counted in millionths.
FULL_SPEED = 1_000_000  # So is speed,
UNIT_WEIGHT = 1_000_000  # and a tenant's weight.
OTHERS = "*"  # The tenant of every job that names none with a share.


class Machine(Struct, frozen=True, array_like=True, gc=False):
    """So many alike lanes."""

    name: str
    count: int = 1
    speed: int = FULL_SPEED
    has: tuple[str, ...] = ()


class Settings(Struct, frozen=True, array_like=True, gc=False):
    """Stored by position: add fields at the end, with a default."""

    clock: Clock = "wall"
    execution: Execution = "planned"
    overhead: int = 0
    on_overrun: OnOverrun = "keep"
    policy: Policy = "greedy"
    max_waiting: int = 2_000_000
    lanes: int = 1
    worker_timeout: int = 15_000_000
    max_attempts: int = 3
    confidence: int = 0  # 0 is off.
    hours: Hours | None = None
    rules: int = 1  # The version of the decision rules. Settings that were stored without one ran under 1.
    require_worker: bool = False
    machines: tuple[Machine, ...] = ()  # Their lanes are numbered in this order.
    overrides: str = ""  # Which of these an operator has changed, and to what, as JSON. No decision reads it.
    maximize: Maximize = "count"
    shares: tuple[tuple[str, int], ...] = ()  # Each tenant and its weight, by name.
    estimates: Estimates = "declared"

    @property
    def learns(self) -> bool:
        """Only a worker can tell how long a job really took."""
        return self.confidence > 0 and self.execution == "reported"

    def measures_like(self, other: "Settings") -> bool:
        """Whether the lanes' trees can stay as they are."""
        return all(
            getattr(self, part) == getattr(other, part)
            for part in ("overhead", "hours", "learns", "machines")
        )

    @property
    def learns_lengths(self) -> bool:
        return self.estimates == "learned" and self.learns

    @property
    def weights(self) -> dict[str, int]:
        """By tenant, with `OTHERS`. Empty without shares."""
        return {OTHERS: UNIT_WEIGHT, **dict(self.shares)} if self.shares else {}
