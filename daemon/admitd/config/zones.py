"""Time zones as people write them, for the daemon's hours and for tables alike."""

import io
import os
import re
import struct
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import tzlocal

from admitd.protocol.wording import quoted

_OFFSET = re.compile(r"(?:utc|gmt)? ?([+-])([01]?\d|2[0-3])(?::?([0-5]\d))?|z|utc|gmt", re.ASCII)
# The variable TZ may hold a POSIX rule, such as UTC0, JST-9 or CET-1CEST,M3.5.0,M10.5.0/3.
_NAME, _HOURS = r"(?:[A-Za-z]{3,}|<[-+\w]{3,}>)", r"[+-]?\d\d?(?::\d\d){0,2}"
_POSIX_FIXED = re.compile(_NAME + _HOURS, re.ASCII)
_POSIX_SEASONAL = re.compile(
    rf"{_NAME}{_HOURS}{_NAME}(?:{_HOURS})?(?:,(?:M\d\d?\.\d\.\d|J?\d{{1,3}})(?:/{_HOURS})?){{2}}", re.ASCII
)


def parse_zone(text: str) -> tzinfo:
    """A name, an offset or `local`. `str` of the result parses to the same zone. Raises ValueError."""
    if text == "local":
        return _local_zone()
    if offset := _OFFSET.fullmatch(text.strip().lower().replace("\N{MINUS SIGN}", "-")):
        size = timedelta(hours=int(offset[2] or 0), minutes=int(offset[3] or 0))
        return timezone(-size if offset[1] == "-" else size)
    with suppress(LookupError, ValueError, OSError):
        return _posix_zone(text) if _POSIX_SEASONAL.fullmatch(text) else ZoneInfo(text)
    raise ValueError(f"{quoted(text)} is not a zone; give one such as Europe/Berlin, UTC or +01:00")


def _local_zone() -> tzinfo:
    rule = os.environ.get("TZ", "")
    with suppress(LookupError, ValueError, OSError):
        if _POSIX_FIXED.fullmatch(rule):  # POSIX counts westward, so TZ=UTC+1 is the offset -01:00.
            return timezone(datetime.now(UTC).astimezone(_posix_zone(rule)).utcoffset() or timedelta())
        return _posix_zone(rule) if _POSIX_SEASONAL.fullmatch(rule) else tzlocal.get_localzone()
    raise ValueError("this machine's has no name; give one such as Europe/Berlin")


def _posix_zone(rule: str) -> ZoneInfo:
    """zoneinfo reads such a rule only as the footer of a zone file (RFC 8536), so make an empty one."""
    block = struct.pack(">5s15x6l6x4s", b"TZif2", 0, 0, 0, 0, 1, 4, b"UTC")
    return ZoneInfo.from_file(io.BytesIO(2 * block + f"\n{rule}\n".encode()), key=rule)
