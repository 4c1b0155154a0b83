"""What a decision depends on besides the requests. Every recorded step carries a copy."""

from typing import Literal

from msgspec import Struct

Clock = Literal["wall", "logical"]
Execution = Literal["planned", "reported"]
OnOverrun = Literal["keep", "shed"]
Policy = Literal["greedy", "reserve"]
Stop = Literal["cancelled", "time_limit", "lost"]
Mode = Literal["whole", "all_or_none", "partial"]


class Settings(Struct, frozen=True, array_like=True, gc=False):
    """Stored by position: add fields at the end, with a default."""

    clock: Clock = "wall"
    execution: Execution = "planned"
    overhead: int = 0
    on_overrun: OnOverrun = "keep"
    policy: Policy = "greedy"
    max_waiting: int = 2_000_000
