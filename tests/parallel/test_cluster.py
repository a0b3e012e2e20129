"""A real dask cluster of processes, on loopback, gives the numbers of one core."""

import joblib
import psutil
import pytest
from distributed import Client, LocalCluster, get_task_stream
from pandas.testing import assert_frame_equal

from tests.parallel.jobs import JOBS


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            # Even without a dashboard the scheduler serves HTTP, by default on a fixed port.
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_the_cluster_is_of_other_processes_and_listens_on_loopback_alone(client):
    workers = set(client.run(lambda: psutil.Process().pid).values())
    assert len(workers - {psutil.Process().pid}) == 2
    for process in (psutil.Process(), *map(psutil.Process, workers)):
        listening = [one for one in process.net_connections() if one.status == "LISTEN"]
        assert {one.laddr.ip for one in listening} == {"127.0.0.1"}


@pytest.mark.parametrize("job", JOBS)
def test_the_cluster_gives_the_numbers_of_one_core(job, client):
    alone = job(n_jobs=1)
    with joblib.parallel_config(backend="dask"), get_task_stream(client) as stream:
        spread = job()
    assert len(stream.data) > 1
    assert_frame_equal(spread, alone, check_exact=True)
