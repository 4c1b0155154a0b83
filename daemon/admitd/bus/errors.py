"""How a connection to a broker fails."""

from admitd.core.errors import AdmitdError


class BusError(AdmitdError):
    """The connection could not be made, or has ended. A new one may work."""


class LoginError(BusError):
    """The broker refused our credentials."""


class VersionError(BusError):
    """The broker does not speak our version of MQTT."""


class DeniedError(BusError):
    """The broker refused a subscription. The connection still works."""


class FloodError(BusError):
    """The broker sent more than the inbox holds. The rest is unacknowledged, and comes on the next link."""


class OversizeError(BusError):
    """The connection ended over a message that may be too large for the broker."""
