"""A real Dask cluster of worker processes, on loopback."""

import os
import signal
import threading
import time

import pytest
import xarray as xr

import creditshocks as cs
from tests.economies import quick
from tests.inference.test_runs import MODELS, assert_same_fit
from tests.models.panel.panels import PANELS

distributed = pytest.importorskip("distributed")


@pytest.mark.long
def test_a_cluster_that_loses_a_worker_mid_run_gives_the_local_result(tmp_path):
    model = MODELS["markov"]()
    local = quick(model, 400)
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster) as client:
        pids, killed, finished = client.run(os.getpid), [], threading.Event()

        def kill_a_busy_worker():
            while not (killed or finished.is_set()):
                for worker in [worker for worker, tasks in client.processing().items() if tasks][:1]:
                    os.kill(pids[worker], signal.SIGTERM if os.name == "nt" else signal.SIGKILL)
                    killed.append(worker)
                time.sleep(0.01)

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        try:
            remote = quick(model, 400, executor=client)
        finally:
            finished.set()
            killer.join()
        assert killed
        assert_same_fit(cs.load(remote.to_netcdf(tmp_path / "fit.nc")), local)
        assert remote.log_evidence(draws=20, temperatures=12, executor=client) == local.log_evidence(
            draws=20, temperatures=12
        )
        arguments = {
            "start": model.engine.sample.index[-2],
            "draws": 10,
            "tune": 5,
            "random_seed": 1,
            "progressbar": False,
        }
        records = [cs.backtest(model, **arguments, **where).scores for where in ({"executor": client}, {"cores": 1})]
        panel = PANELS["threshold"]()
        assert_same_fit(quick(panel, 5, tune=40, executor=client), quick(panel, 5, tune=40))
        arguments["start"] = "1990Q4"
        of_many = [cs.backtest(panel, **arguments, **where).scores for where in ({"executor": client}, {"cores": 1})]
    xr.testing.assert_identical(*records)
    xr.testing.assert_identical(*of_many)
    assert_same_fit(remote, local)
