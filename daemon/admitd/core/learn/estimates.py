"""How long a job is expected to take, and how long before its deadline it should be expected to finish."""

from functools import lru_cache
from math import isqrt

from msgspec import Struct

from admitd.core.settings import CERTAIN

ONE = 1 << 24  # Ratios, weights and numbers of spreads are counted in parts of this.

LONGEST_US = 1 << 52  # Of any sample or padding, so that what is stored fits in 64 bits.

_LN_2 = 11_629_080
_FURTHEST_US = 1 << 60


class Estimate(Struct, frozen=True, gc=False):
    """For jobs of one kind: the declared work times a ratio, plus a fixed hand-over."""

    ratio: int
    handover: int

    def expected(self, work: int) -> int:
        """Never less than declared: jobs that end early leave room anyway, and counting on it loses jobs."""
        return max(work, min(work * self.ratio // ONE + self.handover, work + LONGEST_US))

    def longest(self, expected: int) -> int:
        """The most work that is expected to take no longer than this. Negative if there is none."""
        scaled = ((expected - self.handover + 1) * ONE - 1) // self.ratio
        return min(expected, max(scaled, expected - LONGEST_US))


class Margin(Struct, frozen=True, gc=False):
    """Errors average out, so over `w` of work they add up only to a root of it. The error in the bias itself
    does not, and grows with `w`. So a lead leaves room for the `w` that solves

        lead = w + sqrt(scale * w * (1 + w / evidence))
    """

    scale: int  # The variance that a unit of work adds, times the square of the spreads to be covered.
    evidence: int  # The work from which the bias was learnt. Above 0.

    def within(self, lead: int) -> int:
        """The part of a lead to keep free. It is never the whole of one that is long enough."""
        if lead <= 0 or self.scale == 0:
            return 0
        scale, evidence = self.scale, self.evidence
        linear = (2 * lead + scale) * evidence
        root = isqrt(linear * linear - 4 * evidence * (evidence - scale) * lead * lead)
        return lead - 2 * lead * lead * evidence // (linear + root)

    def lead_for(self, work: int) -> int:
        """A lead that leaves this much beside its margin, as does any longer one."""
        if work <= 0 or self.scale == 0:
            return work
        margin = isqrt(self.scale * work * (self.evidence + work) // self.evidence) + 1
        return min(work + margin, _FURTHEST_US)


@lru_cache(maxsize=64)
def usual_spreads(confidence: int) -> int:
    """sqrt(1.5 ln(1 / risk)), which is a little above the normal distribution's quantile: 2.6 for 0.99."""
    return isqrt(3 * _log2(CERTAIN * ONE // max(1, CERTAIN - confidence)) * _LN_2 // 2)


def _log2(number: int) -> int:
    """To 1/64, by counting the bits of a power. Floating point might differ between machines."""
    return ((number**64).bit_length() - (ONE**64).bit_length()) * ONE // 64
