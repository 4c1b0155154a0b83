"""Workers in processes of their own."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.support.processes import environment
from tests.support.waiting import PATIENCE, eventually


class WorkerProcess:
    """`python ARGUMENT...` in `directory`, with its output in a file."""

    def __init__(self, directory, *arguments, **popen):
        handle, log = tempfile.mkstemp(prefix="worker-", suffix=".log", dir=directory)
        self._log = Path(log)
        options = {"stdin": subprocess.DEVNULL, "stdout": handle, "stderr": handle} | popen
        command = [sys.executable, *map(str, arguments)]
        self.process = subprocess.Popen(command, cwd=directory, env=environment(), **options)
        os.close(handle)

    def log(self):
        return self._log.read_text()

    def wait_for_log(self, text):
        eventually(lambda: text in self.log(), lambda: f"{text!r} in\n{self.log()}")

    def signal(self, number):
        self.process.send_signal(number)

    def wait(self):
        return self.process.wait(PATIENCE)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.process.kill()
        self.wait()


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def story(bus, resource):
    """Each event's type and job, once, leaving out the warnings."""
    steps = {message["seq"]: message["events"] for message in bus.messages(resource, "event")}
    events = [event for seq in sorted(steps) for event in steps[seq]]
    return [(event["type"], event["job"]) for event in events if event["type"] != "at_risk"]
