"""Running a command in this process, which is quicker than `processes.admitd`."""

import os

from click.testing import CliRunner

from admitd.cli import main
from tests.support.processes import environment


def run(*arguments, stdin=None, status=0, env=None):
    clean = dict.fromkeys(set(os.environ) - set(environment())) | (env or {})
    result = CliRunner().invoke(main, list(map(str, arguments)), stdin, clean, catch_exceptions=False)
    assert status in (None, result.exit_code), result.stderr or result.stdout[-2000:]
    return result
