"""A private PostgreSQL server on loopback."""

import itertools
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import psycopg

from tests.support.needs import program
from tests.support.waiting import free_port


class Postgres:
    def __init__(self, primary=None):
        """With `primary`, a read-only replica of it."""
        self._primary = primary
        debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), reverse=True)
        self._programs = Path(program("initdb", *map(str, debian))).resolve().parent
        self._directory = Path(tempfile.mkdtemp(prefix="admitd-postgres-"))
        self._user = "postgres" if os.geteuid() == 0 else None  # It refuses to run as root.
        self._databases = itertools.count()
        self.port = free_port()

    def new_database(self, options=""):
        """The URL of an empty database."""
        name = f"test{next(self._databases)}"
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} {options}")
        return self.url(name)

    def url(self, database):
        return f"postgresql://admitd@127.0.0.1:{self.port}/{database}"

    def start(self):
        options = f"-h 127.0.0.1 -p {self.port} -k {self._directory}"
        self._run("pg_ctl", "start", "--wait", "--log", self._directory / "log", "--options", options)

    def stop(self, mode="fast"):
        self._run("pg_ctl", "stop", "--wait", "--mode", mode)

    def _run(self, name, *arguments):
        command = [self._programs / name, "--pgdata", self._directory / "data", *arguments]
        subprocess.run(command, check=True, user=self._user, cwd=self._directory, stdout=subprocess.DEVNULL)

    def __enter__(self):
        if self._user:
            shutil.chown(self._directory, self._user)
        if self._primary:
            source = self._primary.url("postgres")
            self._run("pg_basebackup", "-d", source, "--write-recovery-conf", "--no-sync", "-c", "fast")
        else:
            self._run("initdb", "--username", "admitd", "--auth", "trust", "--no-sync", "--encoding", "UTF8")
        self.start()
        return self

    def __exit__(self, *exception):
        self.stop("immediate")
        shutil.rmtree(self._directory)
