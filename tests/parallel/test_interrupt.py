"""Ctrl-C stops work that would take many minutes, and leaves no worker behind."""

import contextlib
import os
import select
import signal
import subprocess
import sys
import time

import psutil
import pytest

from tests.support import ROOT

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")

# Runs each job that is named on its input, first briefly so that nothing is left to compile.
SESSION = """
import signal, sys
from tests.parallel import jobs

signal.signal(signal.SIGINT, signal.default_int_handler)
for line in sys.stdin:
    name, n_jobs, scale = line.split()
    job = getattr(jobs, name)
    job(n_jobs=int(n_jobs))
    try:
        print("started", flush=True)
        job(int(scale), n_jobs=int(n_jobs))
    except KeyboardInterrupt:
        print("stopped", flush=True)
"""
PATIENCE = 60  # seconds: far above the time to stop, and far below that to finish


@pytest.fixture(scope="module")
def session():
    with psutil.Popen(
        [sys.executable, "-c", SESSION],
        cwd=ROOT,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        yield process
        os.killpg(process.pid, signal.SIGKILL)


def workers(session):
    """The session's live children, but for the bookkeepers that joblib keeps until exit."""
    found = []
    for child in session.children(recursive=True):
        with contextlib.suppress(psutil.NoSuchProcess):
            if (command := " ".join(child.cmdline())) and "resource_tracker" not in command:
                found.append(child)
    return found


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize(
    ("job", "n_jobs", "scale"),
    [
        ("bootstrap", 1, 10_000),
        ("jackknife", 1, 50),
        ("parametric_chains", 1, 100_000),
        ("spline_chains", 1, 100_000),
        ("hazard_chains", 1, 100_000),
        ("bootstrap", 2, 10_000),
    ],
)
def test_an_interrupt_stops_the_work_and_its_workers(session, job, n_jobs, scale):
    print(job, n_jobs, scale, file=session.stdin, flush=True)
    assert session.stdout.readline() == "started\n"
    busy = workers(session) if n_jobs > 1 else [session]
    assert len(busy) == n_jobs

    def used():
        return sum(process.cpu_times().user for process in busy)

    start = used()
    wait_until(lambda: used() > start + 0.4)
    # The workers get no signal of their own, as they would from a terminal, so must be ended.
    session.send_signal(signal.SIGINT)
    assert select.select([session.stdout], [], [], PATIENCE)[0]
    assert session.stdout.readline() == "stopped\n"
    wait_until(lambda: not workers(session))
