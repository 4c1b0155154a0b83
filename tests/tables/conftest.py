import json

import pytest

from tests.support.commands import run


class Solver:
    """`admitd solve` in this process, on a file's content."""

    def run(self, content, *flags, status=0):
        return run("solve", "-", "--zone", "UTC", *flags, stdin=content, status=status)

    def decision(self, content, *flags):
        return json.loads(self.run(content, "--json", *flags).stdout)

    def jobs(self, content, *flags):
        """The duration and deadline by id. Every job must be accepted."""
        decision = self.decision(content, *flags)
        assert decision["rejected"] == []
        return {job["id"]: (job["duration"], job["deadline"]) for job in decision["accepted"]}

    def notes(self, content, *flags):
        return self.run(content, *flags).stderr

    def warnings(self, content, *flags):
        lines = self.notes(content, *flags).splitlines()
        return "\n".join(line for line in lines if line.startswith("warning: "))

    def error(self, content, *flags):
        result = self.run(content, *flags, status=2)
        assert result.stdout == ""
        return result.stderr


@pytest.fixture
def solve():
    return Solver()
