"""--cpus and --numa."""

import os

from harness import wait_until


def test_threads_take_the_given_cpus_in_turn(start):
    cpus = sorted(os.sched_getaffinity(0), reverse=True)[:2]
    server = start("-t", 2, "--cpus", ",".join(map(str, cpus)), "--numa", "interleave")
    with server.connect() as client:
        assert client.set(b"key", b"value") == b"STORED"
    for pid in server.peers().values():
        def is_placed():
            sets = [os.sched_getaffinity(int(task)) for task in os.listdir(f"/proc/{pid}/task")]
            return all({cpu} in sets for cpu in cpus)
        wait_until(is_placed)


def test_a_wrong_placement_is_refused(refusal):
    assert "CPU 9999, which this process may not use" in refusal("--cpus", 9999)
    assert "such as 0-3,8" in refusal("--cpus", "3-1")
    assert "interleave" in refusal("--numa", "on")
