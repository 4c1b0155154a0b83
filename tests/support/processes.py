"""admitd as users run it: in a process of its own."""

import json
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.support.needs import ROOT
from tests.support.waiting import PATIENCE, eventually


def environment(extra=None):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("ADMITD_")}
    return inherited | {"PYTHONPATH": str(ROOT)} | (extra or {})


def admitd(*arguments, stdin=None, env=None, cwd=None, status=0):
    """Run a command to its end. `status` is the exit status that it must have, or None for any."""
    done = subprocess.run(
        [sys.executable, "-m", "admitd", *map(str, arguments)],
        input=stdin or "",
        capture_output=True,
        encoding="utf-8",
        env=environment(env),
        cwd=cwd,
        timeout=2 * PATIENCE,
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert status in (None, done.returncode), f"exit {done.returncode}\n{done.stdout[-2000:]}{done.stderr}"
    return done


class Daemon:
    """`admitd serve` in `directory`, so its default state is there. HTTP is off unless a flag says so."""

    def __init__(self, directory, *flags, env=None, module="admitd", **popen):
        self.state = Path(directory, "admitd-state")
        handle, log = tempfile.mkstemp(prefix="daemon-", suffix=".log", dir=directory)
        self._log = Path(log)
        self.process = subprocess.Popen(
            [sys.executable, "-m", module, "serve", *map(str, flags)],
            stderr=handle,
            cwd=directory,
            env=environment({"ADMITD_HTTP": "off"} | (env or {})),
            **popen,
        )
        os.close(handle)

    def log(self):
        return self._log.read_text()

    def logged(self, text):
        """The log's entries whose event contains `text`."""
        lines = self.log().split("\n")[:-1]
        entries = (json.loads(line) for line in lines if line.startswith("{"))
        return [entry for entry in entries if text in entry["event"]]

    def wait_for_log(self, text, times=1):
        eventually(
            lambda: self.process.poll() is not None or len(self.logged(text)) >= times,
            lambda: f"{text!r} in\n{self.log()}",
        )
        assert len(self.logged(text)) >= times, f"it exited with no {text!r} in\n{self.log()}"
        return self.logged(text)[times - 1]

    def wait(self):
        return self.process.wait(PATIENCE)

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        assert self.wait() == 0, self.log()

    def kill(self):
        self.process.kill()
        self.wait()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.kill()
