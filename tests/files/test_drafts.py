"""A replaced file changes in content only, and a path that cannot be written is refused at once, for its true cause."""

import errno
import os
import signal
import stat
import struct
import subprocess
import sys
from pathlib import Path

import pytest

from choicekit.errors import InputError
from choicekit.files import drafts
from choicekit.files.output import Outputs
from tests.helpers.processes import NOBODY, as_ordinary_user, with_own_mounts

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's attributes and mounts")

IMPORTS = """
import os, sys
from choicekit.files.output import Outputs, check_writable
def replace(path, data=b"new"):
    with Outputs() as outputs:
        outputs.write(path, [data])
"""


def replace(path, data=b"new"):
    with Outputs() as outputs:
        outputs.write(path, [data])


def acl(user):
    """Read and write for the owner and this user, as the kernel stores it."""
    entries = [(0x01, 6, -1), (0x02, 6, user), (0x04, 0, -1), (0x10, 6, -1), (0x20, 0, -1)]
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)


def set_attribute(path, name, value):
    try:
        os.setxattr(path, name, value)
    except OSError as error:
        if error.errno != errno.ENOTSUP:
            raise
        pytest.skip(f"this file system has no {name}")


def description(path):
    status = os.stat(path)
    attributes = {name: os.getxattr(path, name) for name in os.listxattr(path)}
    return status.st_uid, status.st_gid, status.st_mode, attributes


@pytest.fixture(params=["unnamed", "named"])
def either_draft(request, monkeypatch):
    if request.param == "named":
        monkeypatch.delattr(os, "O_TMPFILE")


@pytest.mark.usefixtures("either_draft")
def test_the_owner_the_group_and_the_attributes_stay(write):
    write("old", "out.csv")
    os.chown("out.csv", *((NOBODY, 4242) if os.geteuid() == 0 else (-1, max([os.getgid(), *os.getgroups()]))))
    set_attribute("out.csv", "user.origin", b"nightly")
    set_attribute("out.csv", "system.posix_acl_access", acl(4242))
    before = description("out.csv")
    with open("out.csv") as reader:
        replace("out.csv")
        assert reader.read() == "old"
    assert (description("out.csv"), Path("out.csv").read_text(), os.listdir()) == (before, "new", ["out.csv"])


@pytest.mark.usefixtures("either_draft")
def test_only_a_new_file_takes_the_folders_acl(write):
    before = description(write("old", "old.csv"))
    set_attribute(".", "system.posix_acl_default", acl(4242))
    replace("old.csv")
    replace("new.csv")
    assert (description("old.csv"), description("new.csv")) == (before, description(write("", "plain.csv")))


@pytest.mark.parametrize("data", [b"", b"short", b"long" * 99_999])
def test_every_hard_link_gets_the_new_content(data, write):
    os.link(write("old" * 999, "out.csv"), "other.csv")
    replace("out.csv", data)
    assert Path("other.csv").read_bytes() == Path("out.csv").read_bytes() == data


def test_a_copy_that_fails_is_not_taken_for_a_table(write, refusal, monkeypatch):
    def fail(*_):
        raise OSError(errno.EIO, "Input/output error")

    os.link(write("offered,choice\n" + "a,a\n" * 999), "other.csv")
    monkeypatch.setattr(drafts.shutil, "copyfileobj", fail)
    with pytest.raises(InputError, match=r"left incomplete\. Check the disk"):
        replace("log.csv", b"offered,choice\n" + b"b,b\n" * 999)
    assert "damaged" in refusal("count", "log.csv")


def test_a_copy_is_finished_before_an_interrupt(write, monkeypatch):
    os.link(write("old", "out.csv"), "other.csv")
    monkeypatch.setattr(os, "posix_fallocate", lambda *_: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        replace("out.csv")
    assert Path("other.csv").read_text() == "new"


@pytest.mark.parametrize("folder_mode", [0o777, 0o1777, 0o555], ids=oct)
def test_a_user_who_may_write_only_the_content(folder_mode, write):
    os.chmod(write("older", "shared/out.csv"), 0o666)
    os.chmod("shared", folder_mode)
    before = description("shared/out.csv")
    assert as_ordinary_user(IMPORTS, "replace('out.csv')", cwd="shared").stderr == ""
    assert (description("shared/out.csv"), Path("shared/out.csv").read_text()) == (before, "new")
    assert os.listdir("shared") == ["out.csv"]


@pytest.mark.parametrize("path", ["closed/out.csv", "link.csv"])
def test_a_closed_folder_is_found_before_the_work(path, run):
    os.chmod(".", 0o755)
    os.mkdir("closed", 0o555)
    os.symlink("closed/out.csv", "link.csv")
    message = as_ordinary_user(IMPORTS, f"check_writable({path!r})").stderr
    assert "no permission to make files in the folder closed" in message


def test_each_cause_has_its_cure(write, refusal):
    os.symlink("circle.csv", "circle.csv")
    os.symlink("nowhere/out.csv", "dangling.csv")
    for path, cure in {
        "circle.csv": "Correct the links",
        "dangling.csv": "the folder nowhere does not exist",
        "x" * 300: "Shorten the name",
        write("", "file") + "/out.csv": "a file in place of a folder",
        "/dev/fd/987": "Leave it open",
    }.items():
        assert cure in refusal("count", "never-read.csv", "-o", path)
    assert "Free some space" in refusal("design", "--n-items", 4, "-o", "/dev/full")


def test_a_read_only_file_system(write):
    write("old", "disk/old.csv")
    for name in ["old.csv", "new.csv"]:
        done = with_own_mounts("mount --bind -o ro disk disk", f"{IMPORTS}check_writable('disk/{name}')")
        assert "Read-only file system. Mount it for writing" in done.stderr


@pytest.mark.parametrize("folder", ["rw", "ro"])
def test_a_file_that_is_a_mount_point(folder, write):
    write("older", "host.csv")
    write("", "box/out.csv")
    mounts = f"mount --bind -o {folder} box box; mount --bind host.csv box/out.csv"
    assert with_own_mounts(mounts, f"{IMPORTS}replace('box/out.csv')").stderr == ""
    assert (Path("host.csv").read_text(), os.listdir("box")) == ("new", ["out.csv"])


def test_a_copy_that_would_not_fit_leaves_the_old_content(run):
    os.mkdir("disk")
    mounts = "mount -t tmpfs -o size=1m none disk; cd disk; printf old >out.csv; ln out.csv other.csv"
    script = f"{IMPORTS}try: replace('out.csv', bytes(700_000))\nfinally: print(open('out.csv').read())"
    done = with_own_mounts(mounts, script)
    assert (done.stdout, "Free some space" in done.stderr) == ("old\n", True)


@pytest.mark.parametrize("target", ["/dev/stdout", "/dev/fd/1", "/proc/self/fd/1", "//dev/./stdout", "fds/1"])
def test_a_link_to_a_descriptor_adds_to_its_file(target, run):
    os.symlink("/proc/thread-self/fd", "fds")
    os.symlink(target, "first.csv")
    os.symlink("first.csv", "second.csv")
    with open("all.txt", "wb", buffering=0) as file:
        file.write(b"before ")
        subprocess.run([sys.executable, "-c", f"{IMPORTS}replace('second.csv')"], stdout=file, check=True)
        file.write(b" after")
    assert Path("all.txt").read_text() == "before new after"


def test_the_drafts_of_dead_runs_are_cleared_and_no_others(write):
    script = f"""{IMPORTS}del os.O_TMPFILE
with Outputs() as outputs:
    outputs.write(sys.argv[1], [b"theirs"])
    print(flush=True)
    sys.stdin.read()"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    write("mine", ".notes.12345678.part")
    with (
        subprocess.Popen([sys.executable, "-c", script, "yesterday.csv"], **pipes) as dead,
        subprocess.Popen([sys.executable, "-c", script, "out.csv"], **pipes) as alive,
    ):
        assert dead.stdout.readline() == alive.stdout.readline() == b"\n"
        dead.kill()
        dead.wait()
        assert len(os.listdir()) == 3
        replace("out.csv")
    assert (alive.returncode, Path("out.csv").read_text()) == (0, "theirs")
    assert sorted(os.listdir()) == [".notes.12345678.part", "out.csv"]


def test_the_file_is_synced_before_the_rename_and_the_folder_after(run, monkeypatch):
    def note(descriptor):
        synced.append((stat.S_ISDIR(os.fstat(descriptor).st_mode), os.path.exists("out.csv")))

    synced = []
    monkeypatch.setattr(os, "fsync", note)
    replace("out.csv")
    assert synced == [(False, False), (True, True)]
