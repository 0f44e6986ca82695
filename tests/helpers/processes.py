"""Python in another process, with fewer rights or with mounts of its own."""

import os
import shutil
import subprocess
import sys

import pytest

NOBODY = 65534


def as_ordinary_user(imports, script, **options):
    """Root drops its rights after the imports, as the interpreter may lie where only root can read."""
    drop = f"import os; os.setgroups([]); os.setgid({NOBODY}); os.setuid({NOBODY})" * (os.geteuid() == 0)
    command = [sys.executable, "-c", "\n".join([imports, drop, script])]
    return subprocess.run(command, capture_output=True, text=True, **options)


def with_own_mounts(mounts, script):
    """The shell line `mounts` is seen by this script alone."""
    unshare = ["unshare", "--mount", *["--map-root-user"] * (os.geteuid() != 0), "sh", "-ec"]
    if not shutil.which("unshare") or subprocess.run([*unshare, "mount -t tmpfs none ."]).returncode:
        pytest.skip("this user may not make a mount namespace")
    command = [*unshare, f'{mounts}; exec "$0" -c "$1"', sys.executable, script]
    return subprocess.run(command, capture_output=True, text=True)
