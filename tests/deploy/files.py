"""The files under deploy/, and broken copies that show that a check can fail."""

import subprocess

from tests.support.needs import ROOT, program

DEPLOY = ROOT / "deploy"


def copy(name, directory, *replacements):
    """Each replacement is (old, new), and `old` must occur."""
    text = (DEPLOY / name).read_text()
    for old, new in replacements:
        assert old in text, f"{name} has no {old!r}"
        text = text.replace(old, new)
    (directory / name).write_text(text)
    return directory / name


def complaint(tool, *arguments):
    """What the tool printed if it failed, or None."""
    done = subprocess.run([program(tool), *arguments], capture_output=True, text=True)
    return done.stdout + done.stderr if done.returncode else None
