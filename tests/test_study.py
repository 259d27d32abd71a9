"""Simulated demand, baselines and replication."""

import joblib
import numpy as np
import pytest
from scipy import stats
from scipy.optimize import differential_evolution

import cgdlib as cg
from cgdlib.baselines import EETO, ETO, wsaa_descent
from cgdlib.problems import PaperDemand
from cgdlib.study import interval, paper_descent, paper_loss, replicate


@pytest.mark.parametrize("heteroscedastic", [False, True])
def test_expected_loss_matches_the_papers_equations_by_monte_carlo(heteroscedastic):
    rng, n, (p, q) = np.random.default_rng(0), 400_000, (120.0, 25.0)
    z, a, b = np.array([1.0, -1, 0.5, 0]), np.array([0.8, 1, 1, 1]), np.array([-1, 1, 0, 0])
    phi, theta = rng.normal(size=(n, 4)), rng.normal(size=n)
    if heteroscedastic:
        y = 60 - 0.4 * p + 12 * a @ z + 0.3**2 * p * phi @ a + 5 * b @ z * theta
    else:
        y = 60 - 0.4 * p + 12 * (z + 0.25 * phi) @ a + 5 * b @ z * theta
    world, loss, y = PaperDemand(0.4, 0.3, heteroscedastic), paper_loss(), np.maximum(y, 0)
    losses = loss.value([p, q], y)
    assert abs(world.expected_loss([p, q], z, loss)[0] - losses.mean()) < 4 * stats.sem(losses)
    slopes = loss.gradient([p, q], y)
    error = world.expected_gradient([p, q], z, loss)[0] - slopes.mean(axis=0)
    assert np.all(np.abs(error) < 4 * stats.sem(slopes))


@pytest.mark.parametrize("loss", [paper_loss(), cg.NewsvendorLoss(10, 5)])
def test_the_optimum_matches_a_global_solver(loss):
    world = PaperDemand(0.4)
    for z in world.contexts(3):
        peer = differential_evolution(
            lambda x, z=z: world.expected_loss(x.T, z, loss),
            [(10, 200), (0, 200)],
            seed=0,
            tol=1e-9,
            vectorized=True,
            updating="deferred",
            polish=False,
        )
        assert world.expected_loss(world.optimum(z, loss), z, loss)[0] <= peer.fun + 1e-3


def test_gd_follows_the_slope_of_the_wsaa_objective():
    world, loss, x = PaperDemand(0.4), paper_loss(), np.array([90.0, 41.3])
    weights, z = cg.KernelWeights().fit(*world.sample(300)), world.contexts(3)
    step = x - wsaa_descent(loss, weights, z, x, None, cg.Constant(1e-3), 1).x
    for j, h in enumerate(1e-5 * np.eye(2)):
        up, down = (cg.wsaa_objective(loss, weights, z, x + sign * h) for sign in (1, -1))
        np.testing.assert_allclose(step[:, j] / 1e-3, (up - down) / 2e-5, rtol=1e-5)


def test_parametric_baselines_reach_closed_forms():
    rng = np.random.default_rng(0)
    price, noise = rng.uniform(2, 10, 3000), rng.normal(size=3000)
    loss, box = cg.NewsvendorLoss(2, 0), cg.Box([2, 0], [10, np.inf])
    isoelastic = ETO(log=True).fit(price, None, 90 * price**-2 * np.exp(1e-3 * noise))
    np.testing.assert_allclose(isoelastic.decide(loss, None, box), [[4, 90 / 16]], rtol=0.01)
    fixed = cg.Box([8, 0], [8, np.inf])
    order = ETO().fit(price, None, 100 - 5 * price + 4 * noise).decide(loss, None, fixed)[0, 1]
    assert order == pytest.approx(stats.norm.ppf(6 / 8, 60, 4), abs=0.4)
    curved = EETO().fit(price, None, 100 - price**2 + noise)
    assert curved.name_ == "quadratic"
    assert curved.decide(loss, None, box)[0, 0] == pytest.approx((4 + 1216**0.5) / 6, abs=0.05)


def test_the_interval_matches_the_normal_one():
    values = np.random.default_rng(0).normal(size=400)
    found = interval(values)
    expected = stats.norm.interval(0.95, values.mean(), stats.sem(values))
    assert (found.low, found.high) == pytest.approx(expected, abs=0.01)


def work():
    world = PaperDemand()

    def experiment(seed, n=5, n_jobs=None):
        weights = cg.KernelWeights().fit(*world.sample(1000, seed))
        settings = paper_descent() | {"max_iter": 10, "n_jobs": n_jobs}
        return cg.cgd(paper_loss(), weights, world.contexts(n, seed), **settings).x

    return lambda n_jobs: np.vstack(
        [*replicate(experiment, 4, n_jobs=n_jobs), experiment(0, 600, n_jobs)]
    )


@pytest.mark.slow
def test_results_do_not_depend_on_the_number_of_workers():
    np.testing.assert_array_equal(work()(1), work()(2))


@pytest.mark.slow
def test_the_same_call_runs_on_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **local) as cluster, cluster.get_client() as client:
        with joblib.parallel_config(backend="dask"):
            spread = work()(-1)
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(done.values()) >= 2
    np.testing.assert_array_equal(spread, work()(1))


def test_where_nothing_is_worth_selling_the_gap_is_zero_or_infinite():
    world, empty_street = PaperDemand(), np.full((2, 4), -3.0)
    assert list(world.gap([(50, 0), (50, 10)], empty_street)) == [0, np.inf]
