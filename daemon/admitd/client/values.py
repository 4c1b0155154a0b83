"""The numbers and times of numpy, pandas and the standard library, as JSON can carry them.

Neither library is imported: a value of theirs is known by its methods.
"""

import json
from collections.abc import Mapping, Set
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import msgspec

from admitd.client.errors import RefusedError

_MISSING = ("NaTType", "NAType")


def encoded(value: object) -> msgspec.Raw:
    try:
        return msgspec.Raw(_encode(value))
    except (TypeError, ValueError, RecursionError) as error:
        raise RefusedError(f"the request cannot be written as JSON: {error}") from None


def strict_json(value: object) -> bytes:
    """Raises ValueError for what JSON would change beyond recognition: bytes, sets, NaN and infinities."""
    try:
        return json.dumps(
            value, ensure_ascii=False, allow_nan=False, separators=(",", ":"), default=_as_json
        ).encode()
    except (TypeError, RecursionError) as error:
        raise ValueError(str(error)) from None


def number(value: Any) -> Any:
    """For a field that takes a number. Elsewhere, as in `data`, a Decimal is text and keeps its digits."""
    return whole(float(value)) if isinstance(value, Decimal) else value


def whole(value: Any) -> Any:
    """A column of integers that has a gap is one of floats."""
    is_float = isinstance(value, Real) and not isinstance(value, Integral)
    return int(value) if is_float and float(value).is_integer() and abs(value) < 2**53 else value


def seconds(length: float | timedelta | None) -> float | None:
    if length is None:
        return None
    plain = _from_numpy(length) if _is_numpy(length) else length
    return plain.total_seconds() if isinstance(plain, timedelta) else float(plain)


def _is_numpy(value: object) -> bool:
    return type(value).__module__ == "numpy"


def _plain(value: Any) -> Any:
    if type(value).__name__ in _MISSING:
        return None
    if _is_numpy(value):
        return _from_numpy(value)
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, timedelta):
        return timedelta(value.days, value.seconds, value.microseconds)
    if isinstance(value, Real):
        return float(value)
    if isinstance(value, Mapping):
        return dict(value)
    if type(value).__module__.partition(".")[0] == "pandas" and hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"it holds a value of type {type(value).__name__}")


def _as_json(value: Any) -> Any:
    if isinstance(value, bytes | bytearray | memoryview | Set):
        raise TypeError(f"it holds a value of type {type(value).__name__}")
    return msgspec.to_builtins(value, enc_hook=_plain)


def _from_numpy(value: Any) -> Any:
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    if kind is None:
        raise TypeError(f"it holds a value of type {type(value).__name__}")
    if kind not in "Mm":
        return float(value) if kind == "f" and not value.ndim else value.tolist()
    if value.ndim:
        return list(value)
    if kind == "m" and not value.dtype.name.endswith(("W]", "D]", "h]", "m]", "s]")) and value == value:
        raise TypeError(f"{value!r} has no fixed length")
    plain = value.astype(f"{kind}8[us]").item()  # In nanoseconds, `item` would give a bare integer.
    if isinstance(plain, int):
        raise TypeError(f"{value!r} is out of range")
    return plain.replace(tzinfo=UTC) if isinstance(plain, datetime) else plain


_encode = msgspec.json.Encoder(enc_hook=_plain).encode
