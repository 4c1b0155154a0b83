"""The MQTT packets that we handle ourselves: PUBLISH, PUBACK, and the start of CONNECT."""

from msgspec import Struct

_CONNECT, PUBLISH, PUBACK = 0x10, 0x30, 0x40
_AT_LEAST_ONCE = 0b010
_LARGEST_CONNECT_BYTES = 2**19  # Five fields of 64 KiB, and room for properties.
_FRAMING_BYTES = 16  # At most: the fixed header, the message id, and the lengths of the other parts.
_RESPONSE_TOPIC, _CORRELATION, _USER_PROPERTY, _SUBSCRIPTION_ID = 0x08, 0x09, 0x26, 0x0B
_FIXED_WIDTHS = {0x01: 1, 0x02: 4, 0x23: 2}  # The payload's format, the expiry, and a topic alias.


class Delivery(Struct, gc=False):
    topic: str
    payload: bytes
    retained: bool = False
    ack_id: int = 0  # 0 at QoS 0, which has no acknowledgement.
    response_topic: str | None = None
    correlation: bytes | None = None


class Outgoing(Struct, gc=False):
    topic: str
    payload: bytes
    retain: bool = False
    correlation: bytes | None = None

    @property
    def size(self) -> int:
        """No less than its packet takes."""
        return _FRAMING_BYTES + len(self.topic.encode()) + len(self.payload) + len(self.correlation or b"")


class Connect(Struct):
    version: int
    keepalive_s: int


def read_connect(data: bytearray) -> Connect | None:
    """None until `data` holds the whole packet. Raises ValueError if it is no CONNECT."""
    length, at = _variable_integer(data, 1)
    if (data and data[0] != _CONNECT) or length > _LARGEST_CONNECT_BYTES:
        raise ValueError("the first must be CONNECT")
    if len(data) < 2 or len(data) < at + length:
        return None
    _protocol_name, name_end = _field(data, at)
    if name_end + 4 > at + length:
        raise ValueError("its CONNECT is cut short")
    return Connect(data[name_end], int.from_bytes(data[name_end + 2 : name_end + 4]))


def packet_at(data: bytearray, at: int) -> tuple[int, int]:
    """Where the body of the packet at `at` begins and ends. The end is past `data` until all has come."""
    length, start = _variable_integer(data, at + 1)
    is_header_whole = start > at + 1 and (data[start - 1] < 0x80 or start == at + 5)
    return start, start + length if is_header_whole else len(data) + 1


def publish_header(message: Outgoing, message_id: int, has_properties: bool) -> bytes:
    """All of a PUBLISH at QoS 1 that comes before its payload."""
    header = _as_field(message.topic.encode()) + message_id.to_bytes(2)
    if has_properties:
        correlation = message.correlation
        properties = b"" if correlation is None else bytes([_CORRELATION]) + _as_field(correlation)
        header += _as_variable_integer(len(properties)) + properties
    flags = bytes([PUBLISH | _AT_LEAST_ONCE | message.retain])
    return flags + _as_variable_integer(len(header) + len(message.payload)) + header


def puback(message_id: int) -> bytes:
    return bytes([PUBACK, 2]) + message_id.to_bytes(2)


def read_publish(flags: int, body: bytearray, has_properties: bool) -> Delivery:
    """paho's reader raises on text that brokers let through, and the message then comes again for ever."""
    topic, at = _field(body, 0)
    delivery = Delivery(topic.decode(errors="replace"), b"", bool(flags & 1))
    if flags & 0b110:
        delivery.ack_id, at = int.from_bytes(body[at : at + 2]), at + 2
    if has_properties:
        length, at = _variable_integer(body, at)
        _read_properties(body[at : at + length], delivery)
        at += length
    delivery.payload = bytes(memoryview(body)[at:])
    return delivery


def _read_properties(properties: bytearray, delivery: Delivery) -> None:
    at = 0
    while at < len(properties):
        kind, at = properties[at], at + 1
        if kind in _FIXED_WIDTHS:
            at += _FIXED_WIDTHS[kind]
        elif kind == _SUBSCRIPTION_ID:
            _, at = _variable_integer(properties, at)
        else:
            value, at = _field(properties, at)
            if kind == _USER_PROPERTY:
                _, at = _field(properties, at)
            elif kind == _RESPONSE_TOPIC:
                delivery.response_topic = value.decode(errors="replace")
            elif kind == _CORRELATION:
                delivery.correlation = bytes(value)


def _field(data: bytearray, at: int) -> tuple[bytearray, int]:
    end = at + 2 + int.from_bytes(data[at : at + 2])
    return data[at + 2 : end], end


def _variable_integer(data: bytearray, at: int) -> tuple[int, int]:
    value = 0
    for place, byte in enumerate(data[at : at + 4]):
        value |= (byte & 0x7F) << 7 * place
        at += 1
        if byte < 0x80:
            break
    return value, at


def _as_field(value: bytes) -> bytes:
    return len(value).to_bytes(2) + value


def _as_variable_integer(value: int) -> bytes:
    digits = bytearray()
    while value >= 0x80:
        digits.append(value & 0x7F | 0x80)
        value >>= 7
    digits.append(value)
    return bytes(digits)
