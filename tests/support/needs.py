"""Things that a test needs from the machine. Without one it skips, or fails if TEST_REQUIRE_ALL is set."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def missing(reason):
    if os.environ.get("TEST_REQUIRE_ALL"):
        pytest.fail(f"{reason}, and TEST_REQUIRE_ALL is set")
    pytest.skip(reason)


def program(*names):
    """The path of the first of these programs that is installed."""
    path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin"])
    found = next(filter(None, (shutil.which(name, path=path) for name in names)), None)
    return found or missing(f"{names[0]} is not installed")


def public_data(name):
    """A published data set. These are not ours to commit, so a test always skips without one."""
    path = Path(os.environ.get("PUBLIC_DATA") or ROOT / "data", name)
    if not path.is_file():
        pytest.skip(f"{name} is not in $PUBLIC_DATA; docs/development.md says where to get it")
    return path
