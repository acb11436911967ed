import socket
import subprocess
import sys

import pytest

import hesc
from hesc.backends.parallel import cluster
from hesc.errors import HescError
from tests.benders.models import two_stage, typical_days

distributed = pytest.importorskip("distributed")
LOOPBACK = "127.0.0.1:0"


@pytest.fixture
def scheduler():
    options = {"host": "127.0.0.1", "dashboard_address": LOOPBACK, "protocol": "tcp", "processes": False}
    with distributed.LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **options) as local:
        yield local.scheduler_address
        for client in cluster._clients.values():
            client.close()


@pytest.fixture
def workers(scheduler, tmp_path):
    flags = ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
    flags += ["--dashboard-address", LOOPBACK]
    command = [sys.executable, "-m", "dask", "worker", scheduler, *flags, "--local-directory", str(tmp_path)]
    processes = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
    try:
        with distributed.Client(scheduler, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield processes, client
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_lost_workers_cost_time_and_not_the_answer(models, scheduler, workers):
    (processes, client), holders = workers, {}
    shop = hesc.load(models / "pitfalls" / "integer_recourse.hes")
    assert shop.solve(method="benders", cluster=scheduler).objective == pytest.approx(4.75)
    assert shop.solve(method="benders", cluster=scheduler, solver="scip").objective == pytest.approx(4.75)
    assert all(client.run(lambda: "pyscipopt" in sys.modules).values())

    def kill_one_then_the_other(method, number, bound, best):
        if number in (3, 7) and number not in holders:
            holders[number] = sorted(
                sum("Kept" in key for key in keys) for keys in client.has_what().values()
            )
            processes[number == 7].kill()

    model = hesc.load(models / "microgrid.hes", samples_used=60)
    result = model.solve(cluster=scheduler, gap=1e-7, progress=kill_one_then_the_other)
    assert (len(holders[3]), len(holders[7])) == (2, 1)
    assert holders[3][0] >= 1
    assert holders[7][0] >= 2
    assert (result.status, result.method) == ("optimal", "benders")
    assert result.objective == pytest.approx(model.solve(gap=1e-7).objective, rel=1e-6)


def test_a_scheduler_without_workers(scheduler, monkeypatch):
    monkeypatch.setattr(cluster, "_WAIT_SECONDS", 0.2)
    with pytest.raises(HescError, match="has no workers"):
        hesc.parse(two_stage(0)).solve(method="benders", cluster=scheduler)


def test_an_address_that_does_not_answer(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(HescError, match="no Dask scheduler answers"):
            hesc.parse(two_stage(0)).solve(method="benders", cluster=f"127.0.0.1:{deaf.getsockname()[1]}")


@pytest.mark.parametrize("address", ["nonsense://127.0.0.1:1", "127.0.0.1", "127.0.0.1:port"])
def test_a_malformed_address(address):
    with pytest.raises(HescError, match="tcp://HOST:8786"):
        hesc.parse(two_stage(0)).solve(method="benders", cluster=address)


def test_a_missing_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(HescError, match=r"hesc\[cluster\]"):
        hesc.parse(two_stage(0)).solve(method="benders", cluster="unused")


@pytest.mark.parametrize(
    "text", [two_stage(1), two_stage(32, True, "binary"), typical_days(0, 5, 3, "single")]
)
def test_threads_give_the_answer_of_one(text):
    one, three = (hesc.parse(text).solve(method="benders", gap=1e-7, workers=n) for n in (1, 3))
    assert (three.status, three.objective) == ("optimal", pytest.approx(one.objective))
