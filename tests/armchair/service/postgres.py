"""A throwaway PostgreSQL server on loopback, from the machine's own binaries."""

import os
import secrets
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import psycopg

from tests.armchair.service.helpers import free_port, wait_for


def find_binaries():
    """The folder of the server's programs, or None. Debian keeps them off the PATH."""
    debian = Path("/usr/lib/postgresql").glob("*/bin/initdb")
    newest = max(debian, key=lambda initdb: float(initdb.parts[-3]), default=None)
    initdb = newest or shutil.which("initdb")
    folder = initdb and Path(initdb).resolve().parent
    return folder if folder and (folder / "postgres").exists() else None


class Postgres:
    def __init__(self):
        self._bin = find_binaries()
        if self._bin is None:
            raise FileNotFoundError("PostgreSQL's server is not installed.")
        self.port = free_port()
        self.password = secrets.token_hex(12)
        self.folder = Path(tempfile.mkdtemp(prefix="armchair-postgres-"))
        self._options = {"cwd": self.folder}
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root.
            shutil.chown(self.folder, "nobody")
            self._options |= {"user": "nobody", "extra_groups": []}
        password_file = self.folder / "password"
        password_file.write_text(self.password)
        password_file.chmod(0o644)
        command = [self._bin / "initdb", "data", "-U", "armchair", "-A", "md5", "--no-sync"]
        command += ["-E", "UTF8", "--locale=C", f"--pwfile={password_file}"]
        subprocess.run(command, check=True, capture_output=True, **self._options)
        self.start()

    def start(self):
        command = [self._bin / "postgres", "-D", "data", "-p", str(self.port), "-h", "127.0.0.1"]
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen([*command, "-k", ""], stderr=log, **self._options)
        wait_for(self._answers)

    def crash(self):
        """Stop with no checkpoint, so that the next start has to recover."""
        self.process.send_signal(signal.SIGQUIT)
        self.process.wait()

    def url(self, name="postgres"):
        return f"postgresql://armchair:{self.password}@127.0.0.1:{self.port}/{name}"

    def new_database(self, encoding="UTF8"):
        name = f"test_{secrets.token_hex(4)}"
        with psycopg.connect(self.url(), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name} TEMPLATE template0 ENCODING '{encoding}'")
        return self.url(name)

    def close(self):
        self.crash()
        shutil.rmtree(self.folder)

    def _answers(self):
        assert self.process.poll() is None, (self.folder / "log").read_text()
        try:
            psycopg.connect(self.url()).close()
        except psycopg.OperationalError:
            return False
        return True
