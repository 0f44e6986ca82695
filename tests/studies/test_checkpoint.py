"""A study's finished trials last until its outputs do."""

import errno
import os

from choicekit.files.drafts import Draft


def test_a_failure_to_publish_loses_no_work(run, refusal, monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    study = "study", "mnl", "--instances", 1, "--design", "code", "--jobs", 1, "-o", "out.csv"
    with monkeypatch.context() as patch:
        patch.setattr(Draft, "publish", fail)
        assert "cannot write out.csv" in refusal(*study)
    assert "Resuming from out.csv.partial" in run(*study).stderr
    assert sorted(os.listdir()) == ["out.csv", "out.png"]
