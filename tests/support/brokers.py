"""Real brokers on loopback."""

import getpass
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

from tests.support.needs import program
from tests.support.waiting import eventually, free_port, is_listening


class Broker:
    def __init__(self):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.directory = Path(tempfile.mkdtemp(prefix="admitd-broker-"))
        self.process = None

    def command(self):
        raise NotImplementedError

    def start(self):
        with (self.directory / "log").open("ab") as log:
            self.process = subprocess.Popen(self.command(), stdout=log, stderr=log)
        eventually(lambda: is_listening(self.port) or self.process.poll() is not None, self.log)
        assert self.process.poll() is None, self.log()

    def log(self):
        return (self.directory / "log").read_text()

    def stop(self, how=signal.SIGTERM):
        if self.process and self.process.poll() is None:
            self.process.send_signal(how)
            self.process.send_signal(signal.SIGCONT)
            self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *exception):
        self.stop(signal.SIGKILL)
        shutil.rmtree(self.directory)


class Mosquitto(Broker):
    """`settings` are further lines of mosquitto.conf, for the listener or the whole broker."""

    def __init__(self, *settings, anonymous=True):
        self.program = program("mosquitto")
        super().__init__()
        self.settings = [f"allow_anonymous {str(anonymous).lower()}", *settings]

    def command(self):
        lines = [
            f"user {getpass.getuser()}",
            "set_tcp_nodelay true",
            "max_queued_messages 1000000",
            "persistence true",
            f"persistence_location {self.directory}/",
            f"listener {self.port} 127.0.0.1",
            *self.settings,
        ]
        (self.directory / "mosquitto.conf").write_text("\n".join(lines) + "\n")
        return [self.program, "-c", self.directory / "mosquitto.conf"]

    def forget(self):
        """Lose every session and retained message. Call it while stopped."""
        (self.directory / "mosquitto.db").unlink(missing_ok=True)
