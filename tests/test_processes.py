"""Real processes that are killed, stopped and replaced."""

import multiprocessing.connection
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import pandas as pd
import psutil
import pytest

from comparison import CustomSampler, compare, load
from comparison.methods.own.errors import explaining
from comparison.running.pool import Pool
from comparison.storage.folder import sole_writer

POINTS = ["--lattice", "4", "--tau", "0.2", "--kappa", "0.02", "--mu", "1", "2"]
FLUX_ONLY = [*POINTS, "--no-report", "--methods", "flux"]
STUDY = [*FLUX_ONLY, "--samples", "1200"]
# Checkpoints as often as this put many of the kills inside a write.
HASTY = """
import runpy, comparison.running.task as task
task.SEGMENT_SECONDS, task.GROWTH = 0.03, 0
runpy.run_module("comparison.run", run_name="__main__")
"""


@pytest.fixture(scope="module")
def start():
    """Starts Python processes, and ends whichever are left."""
    with ExitStack() as cleanup:

        def start(*arguments, **options):
            options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options
            process = cleanup.enter_context(
                subprocess.Popen([sys.executable, *map(str, arguments)], text=True, **options)
            )
            cleanup.callback(process.kill)
            return process

        yield start


def numbers(folder):
    return pd.read_csv(folder / "results.csv", dtype=str)[["method", "mu", "observable", "distance", "value", "error"]]


def checkpoints(folder):
    return len(list(folder.glob("samples/*/series-*.h5")))


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def gone(processes):
    def alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return not any(map(alive, processes))


@pytest.fixture(scope="module")
def unbroken(start, tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    assert start("-m", "comparison.run", *STUDY, "--workers", 2, "--out", folder).wait() == 0
    return numbers(folder)


@pytest.mark.long
def test_ten_kills_and_another_number_of_workers_change_no_digit(start, unbroken, tmp_path):
    random = np.random.default_rng(0)
    command = ["-c", HASTY, *STUDY, "--workers", 1, "--out", tmp_path]
    for kill in range(10):
        wanted = checkpoints(tmp_path) + random.integers(1, 12)
        process = start(*command)
        if kill % 2:
            time.sleep(random.uniform(0, 1.5))
        else:
            wait_until(lambda: checkpoints(tmp_path) >= wanted or process.poll() is not None)  # noqa: B023
            time.sleep(random.uniform(0, 0.02))
        if process.poll() is None:
            workers = psutil.Process(process.pid).children()
            process.kill()
            wait_until(lambda: gone(workers), 30)  # noqa: B023
        assert process.wait() == -signal.SIGKILL or kill > 5
    assert start(*command).wait() == 0
    assert numbers(tmp_path).equals(unbroken)


@pytest.mark.long
@pytest.mark.parametrize("stop, send", [(signal.SIGINT, os.killpg), (signal.SIGTERM, os.kill)], ids=["Ctrl-C", "TERM"])
def test_a_signal_stops_the_run_saved_with_no_process_left(start, tmp_path, stop, send):
    """A terminal sends Ctrl-C to the whole group of processes, the workers included."""
    command = ["-c", HASTY, *FLUX_ONLY, "--budget", 1000, "--workers", 1, "--out", tmp_path]
    process = start(*command, stderr=subprocess.PIPE, process_group=0)
    wait_until(lambda: list(tmp_path.glob("samples/*/state-*")))
    assert len(load(tmp_path).results), "a running study can be read"
    children = psutil.Process(process.pid).children(recursive=True)
    send(process.pid, stop)
    assert process.wait(60) == 128 + stop
    said = process.stderr.read()
    assert "run the same command to go on" in said
    assert not any(noise in said for noise in ("KeyboardInterrupt", "died", "leaked")), said
    assert children
    wait_until(lambda: gone(children), 10)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_a_killed_script_leaves_no_worker_no_fork_and_no_lock(start, tmp_path):
    """The script has no `if __name__ == "__main__"`, so a worker that imported it would fail at the lock."""
    (tmp_path / "script.py").write_text("""
import os, pathlib, time
from comparison.running.forks import call_all
from comparison.running.pool import Pool
from comparison.storage.folder import sole_writer

def start_a_worker():
    workers = Pool(1)
    worker = workers.submit(os.getpid).result()
    workers.submit(time.sleep, 600)
    print(worker, flush=True)

with sole_writer(pathlib.Path("run")):
    call_all([lambda: time.sleep(600)] * 2, 2, meanwhile=start_a_worker)
""")
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    script = start("script.py", cwd=tmp_path, stdout=subprocess.PIPE, env=os.environ | {"PYTHONPATH": path})
    worker = psutil.Process(int(script.stdout.readline()))
    children = psutil.Process(script.pid).children()
    assert worker in children
    script.kill()
    script.wait()
    with sole_writer(tmp_path / "run"):
        wait_until(lambda: gone(children), 10)


def test_a_worker_ignores_ctrl_c_names_the_line_of_an_error_and_is_replaced_if_it_dies_idle():
    def divide():
        return 1 / 0

    with Pool(1) as pool:
        worker = psutil.Process(pool.submit(os.getpid).result())
        worker.send_signal(signal.SIGINT)
        line = divide.__code__.co_firstlineno + 1
        with pytest.raises(RuntimeError, match=rf"ZeroDivisionError: .* \(test_processes.py, line {line}\)"):
            pool.submit(explaining, divide).result()
        assert pool.submit(os.getpid).result() == worker.pid
        worker.kill()
        assert pool.submit(os.getpid).result() != worker.pid


def test_a_worker_that_dies_while_it_sends_its_result_costs_no_other_task(tmp_path):
    def dies_once():
        if (tmp_path / "died").exists():
            return "done"
        (tmp_path / "died").touch()

        def send_only_the_start(connection, content):
            os.write(connection.fileno(), content[:10])
            os._exit(1)

        multiprocessing.connection.Connection._send = send_only_the_start
        return "lost"

    def waits_for_the_death():
        with open(tmp_path / "calls", "a") as file:
            file.write("x")
        while not (tmp_path / "over").exists():
            time.sleep(0.01)

    with Pool(2) as pool:
        bystander = pool.submit(waits_for_the_death)
        wait_until((tmp_path / "calls").exists)
        assert pool.submit(dies_once).result(60) == "done"
        (tmp_path / "over").touch()
        bystander.result(60)
    assert (tmp_path / "calls").read_text() == "x"


@pytest.mark.long
def test_a_point_that_kills_its_worker_fails_alone_and_one_death_is_survived(tmp_path):
    def advance(point, state, step, random):
        if point.mu == 1 or point.mu == 2 and not (tmp_path / "died at 2").exists():
            (tmp_path / f"died at {point.mu:g}").touch()
            os._exit(3)
        return state, {"polyakov": random.normal()}

    method = CustomSampler("fragile", lambda point, angles, random: 0, advance)
    done = compare(
        lattice=1,
        tau=0,
        kappa=0,
        mu=[0, 1, 2],
        methods=method,
        samples=100,
        workers=1,
        out=tmp_path / "run",
        report=False,
    )
    assert not done.ok
    assert list(done.failures.mu) == [1] and "died 3 times" in done.failures.reason.item()
    assert list(done.results.mu) == [0, 2]


@pytest.mark.long
def test_dask_with_a_worker_killed_changes_no_digit(start, unbroken, tmp_path):
    distributed = pytest.importorskip("distributed")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, local = (
        f"tcp://127.0.0.1:{port}",
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    start("-m", "distributed.cli.dask_scheduler", *local, "--port", port)
    workers = {}
    for name in ("a", "b"):
        # Each works in an empty folder of its own, where the client's relative --out means nothing.
        (tmp_path / name).mkdir()
        workers[name] = start(
            "-m",
            "distributed.cli.dask_worker",
            address,
            *local,
            "--name",
            name,
            "--nthreads",
            1,
            "--no-nanny",
            cwd=tmp_path / name,
        )
    with distributed.Client(address, timeout=60) as client:
        client.wait_for_workers(2, timeout=60)
        study = start("-c", HASTY, *STUDY, "--scheduler", address, "--out", "run", cwd=tmp_path)
        wait_until(lambda: checkpoints(tmp_path / "run") > 5)
        assert study.poll() is None
        workers["a"].kill()
        assert study.wait(240) == 0
    assert numbers(tmp_path / "run").equals(unbroken)
    assert not list(tmp_path.glob("[ab]/run"))


@pytest.mark.long
def test_a_lost_scheduler_ends_with_a_message_and_its_pages_stay_on_this_machine(start, tmp_path):
    pytest.importorskip("distributed")
    # The scheduler has the options of the recipe for Slurm.
    code = """
import distributed, time
options = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
cluster = distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", **options)
print(cluster.scheduler_address, cluster.scheduler.http_server.port, flush=True)
time.sleep(600)
"""
    cluster = start("-c", code, stdout=subprocess.PIPE)
    address, pages = cluster.stdout.readline().split()
    connections = psutil.Process(cluster.pid).net_connections()
    listening = [connection.laddr for connection in connections if connection.status == psutil.CONN_LISTEN]
    assert int(pages) in [port for _, port in listening], "it serves pages even with the dashboard off"
    assert {host for host, _ in listening} == {"127.0.0.1"}
    command = ["-c", HASTY, *FLUX_ONLY, "--budget", 1000, "--scheduler", address, "--out", tmp_path]
    study = start(
        *command, stderr=subprocess.PIPE, env=os.environ | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "2s"}
    )
    wait_until(lambda: checkpoints(tmp_path) > 2)
    cluster.kill()
    said = study.communicate(timeout=120)[1]
    assert study.returncode == 1
    assert "scheduler or executor was lost" in said and "run the same command" in said
    assert "Traceback" not in said
