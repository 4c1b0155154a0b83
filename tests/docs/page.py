"""Runs a page's examples in order, in one directory and against the daemon that the page starts."""

import doctest
import json
import os
import re
import shlex
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

from tests.support.needs import program
from tests.support.probe import Probe
from tests.support.processes import Daemon, environment
from tests.support.waiting import PATIENCE, eventually, free_port

BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^\$ ((?:\\\n|[^'\n]|'[^']*')*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
NAMED_JOB = re.compile(r"(.*) & (\w+)=\$!")
STOP = re.compile(r"kill ((?:\$\w+ )*)%1; wait")
MESSAGE = re.compile(r"^([<>]) admitd/(\S+)/(\w+)\n([^<>]*)", re.MULTILINE)


def matches(expected, printed):
    return doctest.OutputChecker().check_output(expected, printed, doctest.ELLIPSIS)


class Page:
    def __init__(self, directory, cleanup):
        self.examples = 0
        self._directory = directory
        self._cleanup = cleanup
        self._port, self._http_port = free_port(), free_port()
        self._daemon = self._probe = self._background = self._printed = None
        self._jobs = {}
        self._env = {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "ADMITD_LISTEN": f"127.0.0.1:{self._port}",
        }

    def run(self, text):
        text = text.replace(":1883", f":{self._port}").replace(":9183", f":{self._http_port}")
        for language, block in BLOCK.findall(text):
            if language == "console":
                for command, expected in COMMAND.findall(block):
                    self._command(command, expected)
            elif language == "mqtt":
                for message in MESSAGE.findall(block):
                    self._message(*message)
            elif language == "python" and block.startswith(">>>"):
                self._doctest(block)
            elif language == "python":
                self._printed = self._output([sys.executable, "-c", block])
            elif self._printed is not None:  # The block after a script is its output.
                self._compare("the script", block, self._printed)
                self._printed = None

    def _command(self, command, expected):
        if command.startswith("mosquitto_"):
            name, _, arguments = command.partition(" ")
            command = f"{program(name)} -h 127.0.0.1 -p {self._port} {arguments}"
        if command.startswith("curl "):  # An answer has no final newline.
            command = (
                f'answer=$({program("curl")} --noproxy "*" {command.removeprefix("curl ")}) && echo "$answer"'
            )
        if command.startswith("admitd serve"):
            command = command.replace(" --api ", f" --api --http 127.0.0.1:{self._http_port} ")
            daemon = Daemon(self._directory, *shlex.split(command)[2:-1], env=self._env)
            self._daemon = self._cleanup.enter_context(daemon)
            daemon.wait_for_log("online")
            self._probe = self._cleanup.enter_context(Probe(self._port))
        elif stopped := STOP.fullmatch(command):
            for name in stopped[1].split():
                (job := self._jobs.pop(name.removeprefix("$"))).terminate()
                assert job.wait(PATIENCE) == 0
            self._daemon.stop()
        elif named := NAMED_JOB.fullmatch(command):
            self._start(*named.groups())
        elif command.startswith("wait $"):
            assert self._jobs[command.removeprefix("wait $")].wait(PATIENCE) == 0
        elif command.startswith("admitd schedule") and self._jobs:
            self._compare(command, expected, self._settled(command, expected))
        elif command.endswith("&"):
            self._background = subprocess.Popen(shlex.split(command[:-1]), stdout=subprocess.PIPE, text=True)
            self._cleanup.enter_context(self._background)
            self._cleanup.callback(self._background.kill)
        elif self._background:
            self._compare(command, expected, eventually(lambda: self._heard_after(command), command))
            self._background = None
        else:
            self._compare(command, expected, self._output(["bash", "-c", command]))

    def _start(self, command, name):
        job = subprocess.Popen(shlex.split(command), cwd=self._directory, env=environment(self._env))
        self._jobs[name] = self._cleanup.enter_context(job)
        self._cleanup.callback(job.kill)
        self._env[name] = str(job.pid)

    def _settled(self, command, expected):
        """A worker is at work in the background, so ask again as a reader would."""
        give_up = time.monotonic() + PATIENCE
        while True:
            printed = self._output(["bash", "-c", command])
            if matches(expected, printed) or time.monotonic() > give_up:
                return printed

    def _heard_after(self, command):
        """The subscriber may not be ready at the first try, and a request is safe to repeat."""
        self._output(["bash", "-c", command])
        with suppress(subprocess.TimeoutExpired):
            return self._background.communicate(timeout=1)[0]
        return None

    def _message(self, direction, resource, kind, payload):
        message = json.loads(payload)
        if direction == ">":
            self._probe.request(resource, kind, message)
        else:
            heard = partial(self._probe.messages, resource, kind)
            eventually(lambda: self._is_among(message, heard()), lambda: f"{message} among {heard()}")
            self.examples += 1

    def _is_among(self, message, heard):
        return message in heard

    def _doctest(self, block):
        test = doctest.DocTestParser().get_doctest(block, {}, "the page", None, 0)
        failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test)
        assert not failed
        self.examples += attempted

    def _output(self, command):
        done = subprocess.run(
            command,
            cwd=self._directory,
            env=environment(self._env),
            capture_output=True,
            encoding="utf-8",
            timeout=PATIENCE,
        )
        assert done.returncode == 0, f"{command}\n{done.stderr}"
        return done.stdout

    def _compare(self, what, expected, printed):
        assert matches(expected, printed), f"{what}\n{printed}"
        self.examples += 1
