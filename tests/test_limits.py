"""The cores that a process may use."""

import pytest

from choicekit.limits import all_cores
from tests.helpers.processes import with_own_mounts

QUOTAS = {
    "version 2": "echo 100000 100000 >cpu.max",
    "version 1": "mkdir cpu; echo 50000 >cpu/cpu.cfs_quota_us; echo 100000 >cpu/cpu.cfs_period_us",
}


@pytest.mark.skipif(all_cores() == 1, reason="there is no core to take away")
@pytest.mark.parametrize("cgroups", QUOTAS)
def test_a_containers_quota_counts(cgroups, run):
    mounts = f"(mkdir quota; cd quota; {QUOTAS[cgroups]}); mount --bind quota /sys/fs/cgroup"
    assert (
        with_own_mounts(mounts, "from choicekit.limits import all_cores; print(all_cores())").stdout == "1\n"
    )
