import math
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from itertools import count, islice

import numpy as np
import psutil
import pytest
from distributed import LocalCluster

from sigi_common import cluster
from sigi_common.cluster import parallel_map
from sigi_common.errors import InputError, SigiError
from sigi_control.design_file import load_design
from sigi_synthesis.datasets import RandomSampling, build_dataset

SAMPLING = RandomSampling(12_000, chunk=500)


@pytest.fixture
def scheduler():
    """A real scheduler on loopback, with no workers yet."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **options) as running:
        yield running


def test_labels_are_identical_inline_and_on_a_cluster_that_loses_a_worker(
    robot, scheduler, tmp_path
):
    design, address = load_design(robot.plant), scheduler.scheduler_address
    inline = build_dataset(design, SAMPLING, folder=tmp_path / "inline", workers=1)
    command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--nthreads", "1"]
    command += ["--no-nanny", "--no-dashboard", "--host", "127.0.0.1"]
    command += ["--dashboard-address", "127.0.0.1:0", "--local-directory", str(tmp_path)]
    workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]

    def kill_a_worker(stage, share):
        if share == 0:
            scheduler.wait_for_workers(2, timeout=300)
        elif share >= 0.25 and workers[0].poll() is None:
            workers[0].kill()
            workers[0].wait()

    try:
        remote = build_dataset(
            design, SAMPLING, folder=tmp_path, scheduler=address, progress=kill_a_worker
        )
        assert [worker.poll() for worker in workers] == [-signal.SIGKILL, None]
    finally:
        for worker in workers:
            worker.kill()
            worker.wait()
    assert all(map(np.array_equal, remote.load(), inline.load()))


def test_the_local_cluster_is_ordered_lazy_private_and_tidy():
    me = psutil.Process()
    others = me.children()
    with parallel_map(workers=2) as mapped:
        assert list(islice(mapped(abs, count(-20)), 20)) == list(range(20, 0, -1))
        assert list(mapped(len, [(abs, -1), ()])) == [2, 0]
        with pytest.raises(ValueError, match="math domain"):
            list(mapped(math.sqrt, [1, -1]))
        workers = [c for c in me.children() if c not in others and "spawn_main" in str(c.cmdline())]
        ports = [c for p in (me, *workers) for c in p.net_connections() if c.status == "LISTEN"]
        assert {port.laddr.ip for port in ports} == {"127.0.0.1"}
    assert len(workers) == 2
    assert not psutil.wait_procs(workers, timeout=60)[1]


def test_ctrl_c_ends_busy_workers_quietly():
    program = """
import signal, sys, time
from sigi_common.cluster import parallel_map
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    with parallel_map(workers=2) as mapped:
        for _ in mapped(time.sleep, [0, 900, 900, 900]):
            print(flush=True)
except KeyboardInterrupt:
    sys.exit(130)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], start_new_session=True, **pipes) as run:
        run.stdout.readline()
        children = psutil.Process(run.pid).children(recursive=True)
        time.sleep(0.2)
        os.killpg(run.pid, signal.SIGINT)
        errors = run.communicate(timeout=300)[1]
    assert (run.returncode, errors) == (130, b"")
    deadline = time.monotonic() + 300  # far less than the tasks would take
    for child in children:
        with suppress(psutil.NoSuchProcess):
            while child.status() != psutil.STATUS_ZOMBIE:
                assert time.monotonic() < deadline
                time.sleep(0.01)


def test_a_cluster_without_workers_is_not_waited_for_for_ever(scheduler, monkeypatch):
    monkeypatch.setattr(cluster, "WORKER_SECONDS", 1)
    with (
        parallel_map(scheduler.scheduler_address) as mapped,
        pytest.raises(SigiError, match="has no workers"),
    ):
        list(mapped(abs, [1]))


def test_a_lost_scheduler_gets_one_line(scheduler):
    def items():
        yield 1
        scheduler.close()
        yield from range(9)

    with (
        parallel_map(scheduler.scheduler_address) as mapped,
        pytest.raises(SigiError, match="the scheduler was lost"),
    ):
        list(mapped(abs, items()))


def test_a_scheduler_that_does_not_answer_gets_one_line(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match="does not answer"), parallel_map(address):
            pass


@pytest.mark.parametrize("address", ["", "no address", "127.0.0.1:99999", "tcp://"])
def test_a_malformed_address_is_refused_before_any_connection(address):
    with pytest.raises(InputError, match="--scheduler: is "), parallel_map(address):
        pass


def test_workers_do_not_run_a_script_without_a_main_guard_again(tmp_path):
    (tmp_path / "script.py").write_text(
        "from sigi_common.cluster import parallel_map\n"
        "print('start', flush=True)\n"
        "with parallel_map(workers=2) as mapped:\n"
        "    print(*mapped(abs, [-1, -2]))\n"
    )
    run = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, timeout=300)
    assert (run.stdout, run.stderr) == (b"start\n1 2\n", b"")
