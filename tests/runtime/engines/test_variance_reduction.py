import signal
import threading

import numpy as np
import pytest
from commands import run
from distributed import Client, LocalCluster
from oracles import heston_call

import volspec as vs

HESTON = vs.compile(vs.load("heston").with_values(nu=0.3))
OFF = {"control_variates": False, "conditioning": False}
CALL = vs.Call(1.0, 1.0)


@pytest.mark.parametrize("options", [OFF, {}, {"conditioning": False}, {"antithetic": True}, {"sobol": True}], ids=str)
def test_95_percent_intervals_cover_about_95_percent_of_the_time(options):
    """Against the scheme's own limit, so that the bias of its four steps does not count."""
    truth = vs.price(HESTON, CALL, engine=vs.MonteCarlo(2**22, 4, seed=999, sobol=True)).value
    results = [vs.price(HESTON, CALL, engine=vs.MonteCarlo(8192, 4, seed=s, threads=1, **options)) for s in range(150)]
    covered = np.mean([abs(result.value - truth) < 1.96 * result.error for result in results])
    assert 0.89 < covered < 0.995


def test_each_technique_lowers_the_error_and_keeps_the_price():
    def error(**options):
        result = vs.price(HESTON, CALL, engine=vs.MonteCarlo(2**16, 50, **OFF | options))
        assert result.value == pytest.approx(heston_call(HESTON.values, 1, 365), abs=4 * result.error + 1e-5)
        return result.error

    plain = error()
    assert error(antithetic=True) < 0.8 * plain
    assert error(control_variates=True) < 0.6 * plain
    assert error(conditioning=True) < 0.7 * plain
    assert error(sobol=True) < 0.3 * plain
    assert error(control_variates=True, conditioning=True) < 0.25 * plain


def test_a_strict_local_martingale_is_no_control():
    bubble = vs.load("exponential_ou").with_values(rho=0.5)
    assert (
        "stock controls"
        not in vs.price(bubble, CALL, engine=vs.MonteCarlo(2), check=False).details["variance_reduction"]
    )


@pytest.mark.parametrize("options", [{}, {"sobol": True}])
def test_tolerance(options):
    one, two = (
        vs.price(HESTON, CALL, engine=vs.MonteCarlo(None, 12, tolerance=2e-5, threads=n, **options)) for n in (1, 2)
    )
    assert one.error <= 2e-5
    assert (one.value, one.details["paths"]) == (two.value, two.details["paths"])
    with pytest.warns(vs.VolspecWarning, match="above the tolerance"):
        vs.price(HESTON, CALL, engine=vs.MonteCarlo(20_000, 12, tolerance=1e-9, **options))


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_stops_a_run_that_would_take_days(threads, request):
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background jobs ignore it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, usual))
    vs.price(HESTON, CALL, engine=vs.MonteCarlo(2))
    before = threading.active_count()
    (timer := threading.Timer(0.3, signal.pthread_kill, (threading.main_thread().ident, signal.SIGINT))).start()
    with pytest.raises(KeyboardInterrupt):
        vs.price(HESTON, CALL, engine=vs.MonteCarlo(10**9, 10**7, threads=threads))
    timer.join()
    assert threading.active_count() <= before


def test_a_cluster_gives_the_one_machine_result_and_survives_the_loss_of_a_worker(tmp_path):
    products = [CALL, vs.Payoff(lambda paths: paths.stock([0.5, 1]).max(axis=0), [0.5, 1])]
    expected = vs.price(HESTON, products, engine=vs.MonteCarlo(1_000_000))
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path), "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        victims = [next(iter(cluster.workers.values()))]

        def lose_a_worker(share):
            if victims:
                victims.pop().process.process._process.kill()

        found = vs.price(HESTON, products, engine=vs.MonteCarlo(1_000_000, executor=client), progress=lose_a_worker)
        words = (
            "price",
            "heston",
            "call",
            "--strike",
            1,
            "--maturity",
            1,
            "--set",
            "nu=0.3",
            "--paths",
            1000,
            "--json",
        )
        assert run(*words, "--scheduler", cluster.scheduler_address).json == run(*words).json
    assert not victims
    assert [(r.value, r.error) for r in found] == [(r.value, r.error) for r in expected]
