from pathlib import Path

import pytest

from solarcurve.pipelines.fleet.cluster import check_address_space, memory_limit, share_memory

GB = 10**9


@pytest.mark.parametrize(
    ("wanted", "limit", "workers", "each"),
    [(4, 16.5, 4, 4), (16, 4.5, 4, 1), (8, 2, 1, 1.5), (2, 0.6, 1, 0.3), (1, 0.6, 1, 0.3)],
)
def test_memory_lowers_the_number_of_workers_and_says_so(wanted, limit, workers, each, caplog):
    assert share_memory(wanted, int(limit * GB)) == (workers, each * GB)
    assert (f"not {wanted}: the memory limit is {limit:.1f} GB" in caplog.text) == (workers < wanted)


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/slurm/job/step\n", {"slurm/job/step/memory.max": "max\n", "slurm/job/memory.max": "5000\n"}),
        ("0::/\n", {"memory.max": "9000\n", "memory.high": "5000\n"}),
        ("5:cpu:/b\n4:memory:/a\n", {"memory/a/memory.limit_in_bytes": "5000", "memory/b/memory.limit_in_bytes": "1"}),
    ],
)
def test_the_lowest_limit_of_the_cgroup_and_its_parents_counts(groups, files):
    texts = {"proc/self/cgroup": groups} | {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in texts.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text, encoding="utf-8")
    assert memory_limit(root=Path()) == 5000


@pytest.mark.parametrize(("limit", "warns"), [(GB, True), (4 * GB, False), (-1, False)])
def test_a_small_address_space_is_named(limit, warns, monkeypatch, caplog):
    monkeypatch.setattr("resource.getrlimit", lambda _: (limit, limit))
    check_address_space()
    assert ("`ulimit -v` gives each process" in caplog.text) == warns
