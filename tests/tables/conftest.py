import json

import pytest
from click.testing import CliRunner

from admitd.cli import main


class Solver:
    """`admitd solve` in this process, on a file's content."""

    def run(self, content, *flags, status=0):
        result = CliRunner().invoke(
            main, ["solve", "-", "--zone", "UTC", *flags], content, catch_exceptions=False
        )
        assert status in (None, result.exit_code), result.output
        return result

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
        return result.stderr.splitlines()[-1]


@pytest.fixture
def solve():
    return Solver()
