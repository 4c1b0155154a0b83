"""The versions of the decision rules. Old recordings replay byte for byte, so none of them ever changes.

A changed decision gets a field here, named for what it does. No other module looks at the number.
"""

from msgspec import Struct


class Version(Struct, frozen=True, kw_only=True):
    keeps_worth: bool  # A promise remembers its value and its priority.


VERSIONS = {
    1: Version(keeps_worth=False),
    2: Version(keeps_worth=True),
}
