"""What a resource with `shares` remembers of each tenant. Times are open time.

A tenant's *balance* is its part of the work still to be done, had the resource served all tenants at once,
each by its weight. This is generalised processor sharing, kept only as an account: jobs run by deadline.
"""

from collections.abc import Mapping
from fractions import Fraction

from msgspec import Struct
from msgspec.structs import replace

from admitd.core.learn.forecast import Forecast


class Account(Struct, frozen=True, array_like=True):
    """Of a tenant that has offered a job. Stored by position."""

    offered: int = 0  # Declared time, since the tenant was given a share.
    accepted: int = 0
    patience: int = 0  # How long its jobs can usually wait.
    forecast: Forecast | None = None


class Ledger(Struct, frozen=True, array_like=True):
    """Stored by position. A step's has only the accounts that it changed."""

    at: int = 0
    outstanding: int = 0  # The work that was promised and not yet done, at that time.
    balances: dict[str, int] = {}  # Those above 0.
    accounts: dict[str, Account] = {}
    closed: list[str] = []  # In a step's: the accounts that it removed.

    def since(self, earlier: "Ledger") -> "Ledger":
        changed = {name: own for name, own in self.accounts.items() if earlier.accounts.get(name) is not own}
        return replace(self, accounts=changed, closed=sorted(earlier.accounts.keys() - self.accounts.keys()))

    def joined(self, change: "Ledger") -> "Ledger":
        kept = {name: own for name, own in self.accounts.items() if name not in change.closed}
        return replace(change, accounts=kept | change.accounts, closed=[])

    def restarted(self, now: int, weights: Mapping[str, int]) -> "Ledger":
        """For a new clock or new settings. Tenants that still have a share keep their balances and totals."""
        accounts = {
            name: replace(own, forecast=None) for name, own in self.accounts.items() if name in weights
        }
        balances = {name: balance for name, balance in self.balances.items() if name in weights}
        return Ledger(now, self.outstanding, balances, accounts) if accounts else NO_LEDGER

    def balances_at(
        self, now: int, outstanding: int, lanes: int, weights: Mapping[str, int]
    ) -> dict[str, int]:
        """Balances fall with the time that has passed, or faster if jobs ended early or were cancelled."""
        if not outstanding:
            return {}
        served = max(self.outstanding - outstanding, (now - self.at) * lanes)
        weight, left = sum(weights[name] for name in self.balances), {}
        for name in sorted(
            self.balances, key=lambda name: (Fraction(self.balances[name], weights[name]), name)
        ):
            part, remainder = divmod(served * weights[name], weight)
            served, weight = served - min(self.balances[name], part), weight - weights[name]
            # Allowances round down, and a counter-offer must hold a moment later.
            paid = part + (remainder > 0)
            if paid < self.balances[name]:
                left[name] = self.balances[name] - paid
        return left


NO_LEDGER = Ledger()
