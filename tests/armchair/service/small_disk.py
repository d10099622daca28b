"""A small file system of a test's own, which it may fill."""

import contextlib
import errno
import shutil
import subprocess

MB = 1 << 20


class SmallDisk:
    """A tmpfs. Where mounting is not allowed, making one raises `OSError`."""

    def __init__(self, folder, megabytes):
        folder.mkdir()
        command = ["mount", "-t", "tmpfs", "-o", f"size={megabytes}m", "tmpfs", folder]
        if (run := subprocess.run(command, capture_output=True, text=True)).returncode:
            raise OSError(run.stderr)
        self.folder = folder
        self._filler = folder / "filler"

    def fill(self, but=0):
        """Take all the space, `but` so many bytes, as another program might."""
        self.empty()
        with self._filler.open("wb", buffering=0) as filler:
            try:
                while (excess := shutil.disk_usage(self.folder).free - but) > 0:
                    filler.write(bytes(min(excess, MB)))
            except OSError as error:
                if error.errno != errno.ENOSPC:
                    raise

    def empty(self):
        self._filler.unlink(missing_ok=True)

    def close(self):
        with contextlib.suppress(OSError):
            subprocess.run(["umount", "--lazy", self.folder], check=True)
