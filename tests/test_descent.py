"""Descent, step rules, feasible sets and the grid, against loops and closed forms."""

import tracemalloc

import numpy as np
import pytest
from scipy.optimize import minimize

import cgdlib as cg
from cgdlib.problems import PaperDemand

WORLD = PaperDemand(epsilon=0.2)
X, Z, Y = WORLD.sample(300, seed=0)
NEW, BOX = WORLD.contexts(6), WORLD.feasible
COST, ANCHOR = np.linspace(8, 13, 6), np.column_stack([np.linspace(50, 70, 6), np.full(6, 100)])
LOSS = cg.NewsvendorLoss(COST, 5, (0.5, 0.7), ANCHOR)
WEIGHTS = [
    cg.KNNWeights(),
    cg.KernelWeights(),
    cg.KernelWeights(kernel="triangular"),
    cg.LocalLinearWeights(),
    cg.TreeWeights(),
    cg.ForestWeights(5),
]
RULES = [cg.Adaptive(), cg.Constant(), cg.Diminishing(), cg.Momentum(), cg.Armijo()]
SQUARE = cg.CustomLoss(lambda x, y: ((x - y) ** 2).sum(axis=1) / 2, lambda x, y: x - y)


@pytest.mark.filterwarnings("ignore::cgdlib.ExtrapolationWarning")  # in an unusual context
@pytest.mark.parametrize("model", WEIGHTS)
def test_batched_iterates_equal_a_plain_loop(model):
    model.fit(X, Z, Y)
    result = cg.cgd(LOSS, model, NEW, (150, 100), BOX, cg.Constant(0.05), 40, 0, keep_path=True)
    for i, z in enumerate(NEW):
        x = np.array([150.0, 100.0])
        for step in range(1, 41):
            w, (p, q) = model.weights(x[0], z)[0], x
            slope = np.array([-w @ np.minimum(Y, q), COST[i] - p + (p - 5) * w @ (q > Y)])
            x = np.clip(x - 0.05 * (slope + [1.0, 1.4] * (x - ANCHOR[i])), [10, 0], 200)
            np.testing.assert_allclose(result.path[step, i], x, rtol=1e-11)


@pytest.mark.filterwarnings("ignore::cgdlib.ExtrapolationWarning")  # at the corners of the grid
@pytest.mark.parametrize("model", WEIGHTS)
def test_objective_and_grid_match_brute_force(model):
    model.fit(X, Z, Y)
    found = cg.grid_search(LOSS, model, NEW, BOX, 12)
    p, q = (a.ravel() for a in np.meshgrid(np.linspace(10, 200, 12), np.linspace(0, 200, 12)))
    for i, z in enumerate(NEW):
        each = -p * np.minimum(Y[:, None], q) + COST[i] * q - 5 * np.maximum(q - Y[:, None], 0)
        value = (model.weights(p, z) * each.T).sum(axis=1)
        value += 0.5 * (p - ANCHOR[i, 0]) ** 2 + 0.7 * (q - 100) ** 2
        np.testing.assert_allclose(found.x[i], [p[value.argmin()], q[value.argmin()]])
        assert found.value[i] == pytest.approx(value.min())
    np.testing.assert_allclose(cg.wsaa_objective(LOSS, model, NEW, found.x), found.value)


@pytest.mark.parametrize("offset", [0, 1e9])
def test_a_forest_follows_prices_that_land_on_its_cuts(offset):
    """Cuts fall halfway between whole prices, and each step of a half reaches or leaves one."""
    rng = np.random.default_rng(0)
    price, z = offset + rng.integers(0, 20, 300), rng.normal(size=(300, 1))
    y = (price - offset) * z[:, 0] + rng.normal(size=300)
    forest = cg.ForestWeights(20, min_samples_leaf=2).fit(price, z, y)
    moves = [0.5] * 44 + [-0.5] * 44

    class Sweep(cg.StepRule):
        def step(self, state, memory):
            seen.append((state.x.copy(), state.gradient.copy()))
            return state.x + moves[state.iteration], memory

    seen, mean_outcome = [], cg.CustomLoss(lambda x, y: x[:, 0] * y, lambda x, y: y[:, None])
    starts = offset + np.array([[-1.0], [3.5], [-20.0]])
    cg.cgd(mean_outcome, forest, z[:3], starts, step=Sweep(), max_iter=len(moves) - 1, tol=0)
    assert len(seen) > 80
    for x, gradient in seen:
        np.testing.assert_allclose(gradient[:, 0], forest.weights(x, z[:3]) @ y, atol=1e-12)


@pytest.mark.parametrize("drivers", [1, 2, 3])
def test_grid_with_a_custom_loss_in_three_decisions(drivers):
    y = np.random.default_rng(0).normal([0.2, -0.6, 0.8], 0.05, (40, 3))
    weights = cg.UniformWeights().fit(y[:, :drivers], None, y)
    found = cg.grid_search(SQUARE, weights, None, cg.Box([-1] * 3, [1] * 3), 11)
    np.testing.assert_allclose(found.x, [[0.2, -0.6, 0.8]])


def test_a_fixed_price_gives_the_newsvendor_quantile():
    weights = cg.UniformWeights().fit(X, None, Y)
    result = cg.cgd(cg.NewsvendorLoss(10, 5), weights, None, (42, 9), cg.Box([42, 0], [42, 300]))
    assert result.x[0, 1] == pytest.approx(np.quantile(Y, 32 / 37, method="inverted_cdf"), abs=1e-3)
    assert result.converged.all()


@pytest.mark.parametrize("step", RULES)
def test_default_steps_do_not_depend_on_the_currency(step):
    found = []
    for unit in (2**-6, 2**8):  # prices near 2 and near 20,000
        weights = cg.KernelWeights().fit(X * unit, Z, Y)
        loss = cg.NewsvendorLoss(10 * unit, 5 * unit, (1 / unit, unit), (60 * unit, 100))
        box = cg.Box([10 * unit, 0], [200 * unit, 200])
        found.append(cg.cgd(loss, weights, NEW, (150 * unit, 100), box, step).x / [unit, 1])
    np.testing.assert_allclose(*found, rtol=1e-6)
    loss, weights = WORLD.loss(1, (60, 100)), cg.KernelWeights().fit(X, Z, Y)
    stable = cg.cgd(loss, weights, NEW, (150, 100), BOX, cg.Constant(0.02), 2000, 0).x
    arrived = np.abs(found[0] - stable).max(axis=1) < 1
    if step == cg.Armijo():  # it stalls early where the stable point has the higher objective
        ours, theirs = (cg.wsaa_objective(loss, weights, NEW, x) for x in (found[0], stable))
        arrived |= ours < theirs
    assert arrived.all()


@pytest.mark.parametrize("step", RULES)
@pytest.mark.parametrize(
    ("feasible", "expected", "on_bound"),
    [
        (None, [3, 4], False),
        (cg.Box(0, [2, 9]), [2, 4], True),
        (cg.Ball([0, 0], 1), [0.6, 0.8], True),
        (cg.Ball([2, 2], 4), [3, 4], False),
        (cg.Simplex(5), [2, 3], True),
        (cg.Simplex(9), [3, 4], False),
        (cg.Simplex(9, spend_all=True), [4, 5], False),
    ],
)
@pytest.mark.slow
def test_every_rule_finds_the_projection_of_the_mean(step, feasible, expected, on_bound):
    weights = cg.KNNWeights(2).fit([0, 1], None, [[2, 2], [4, 6]])
    result = cg.cgd(SQUARE, weights, None, (-2, 1), feasible, step, max_iter=3000)
    np.testing.assert_allclose(result.x, [expected], atol=0.2 if step == cg.Diminishing() else 1e-3)
    assert result.on_bound[0] == on_bound
    assert result.converged.all() or step in (cg.Diminishing(), cg.Armijo())


@pytest.mark.parametrize("spend_all", [False, True])
def test_simplex_projection_matches_a_solver(spend_all):
    budget = {"type": "eq" if spend_all else "ineq", "fun": lambda x: 2 - x.sum()}
    for point in np.random.default_rng(0).normal(0.3, 1, (15, 4)):
        peer = minimize(
            lambda x, p=point: ((x - p) ** 2).sum(),
            np.zeros(4),
            bounds=[(0, None)] * 4,
            constraints=budget,
            tol=1e-12,
        )
        np.testing.assert_allclose(cg.Simplex(2, spend_all).project(point), peer.x, atol=1e-5)


def test_armijo_has_the_corrected_sign():
    step = cg.Armijo(2.5, beta=0.5, sigma=0.5)
    result = cg.descend(lambda x: x, [1.0], step=step, max_iter=1, value=lambda x: x**2 / 2)
    assert result.x[0, 0] == 1 - 0.625


def test_a_stall_takes_no_rejected_step():
    result = cg.descend(lambda x: -x, [1.0], step=cg.Armijo(1.0), value=lambda x: x**2)
    assert (result.status[0], result.x[0, 0], result.n_iter[0]) == ("stalled", 1.0, 0)


def test_momentum_and_diminishing_follow_their_recursions():
    def path(step):
        return cg.descend(lambda x: x, [1.0], None, step, 2, keep_path=True).path.ravel()

    np.testing.assert_allclose(path(cg.Momentum(0.1, 0.5)), [1, 0.9, 0.9 - 0.09 - 0.05])
    np.testing.assert_allclose(path(cg.Diminishing(0.5)), [1, 0.5, 0.375])


def test_each_context_has_its_own_status():
    starts = [[0.0], [0.1], [9.0]]
    result = cg.descend(lambda x: x**3, starts, None, cg.Constant(1.0), 50, 1e-9, keep_path=True)
    assert result.status.tolist() == ["converged", "max_iter", "diverged"]
    assert result.n_iter[:2].tolist() == [0, 50]
    assert np.isfinite(result.x).all()
    np.testing.assert_array_equal(result.path[-1], result.x)


@pytest.mark.parametrize("model", [cg.KNNWeights(), cg.KernelWeights(), cg.ForestWeights(5)])
def test_unpenalised_cgd_warns_and_never_lowers_the_price(model):
    world = PaperDemand(0.8)  # high prices sell nothing, where the price gradient is exactly zero
    model.fit(*world.sample(500))
    with pytest.warns(cg.PriceOnlyRisesWarning):
        result = cg.cgd(world.loss(), model, world.contexts(30), (30, 50), BOX, keep_path=True)
    assert np.all(np.diff(result.path[..., 0], axis=0) >= 0)


@pytest.mark.slow
def test_blocks_and_workers_do_not_change_the_result():
    weights, new = cg.KNNWeights().fit(X, Z, Y), WORLD.contexts(1100)
    cost = np.linspace(6, 12, 1100)

    def run(rows, **more):
        loss = cg.NewsvendorLoss(cost[rows], 5, 1, (60, 100))
        return cg.cgd(loss, weights, new[rows], (150, 100), BOX, keep_path=True, **more)

    serial, parallel = run(slice(None)), run(slice(None), n_jobs=2)
    np.testing.assert_array_equal(serial.path, parallel.path)
    np.testing.assert_array_equal(serial.x[-3:], run(slice(-3, None)).x)


@pytest.mark.parametrize("model", [cg.KernelWeights(), cg.TreeWeights(max_depth=1)])
def test_no_table_of_all_contexts_by_all_rows_is_built(model):
    model.fit(*WORLD.sample(4000))
    tracemalloc.start()
    cg.cgd(WORLD.loss(1, (60, 100)), model, WORLD.contexts(4000), (150, 100), BOX, max_iter=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4000 * 4000 * 8 / 10


def test_progress_is_shown_on_request(capsys):
    weights = WEIGHTS[0].fit(X, Z, Y)
    cg.cgd(LOSS, weights, NEW, (150, 100), BOX)
    assert capsys.readouterr().err == ""
    cg.cgd(LOSS, weights, NEW, (150, 100), BOX, progress=True)
    assert "descending" in capsys.readouterr().err


def test_the_newsvendor_gradients_match_finite_differences():
    x = np.random.default_rng(0).uniform(20, 100, (6, 2))
    assert cg.check_gradient(LOSS, x, Y[:6]) < 1e-6


def run(**changes):
    parts = {"loss": LOSS, "weights": WEIGHTS[0].fit(X, Z, Y), "z": NEW, "x0": (1, 1)}
    return cg.cgd(**{**parts, **changes})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cg.KNNWeights().fit(X, Z, Y * np.nan), "y contains NaN"),
        (lambda: cg.TreeWeights().fit(X, Z[:9], Y), "z has 9 rows but x has 300"),
        (lambda: cg.KNNWeights(999).fit(X, Z, Y), "n_neighbors is 999"),
        (lambda: cg.KernelWeights(0).fit(X, Z, Y), "bandwidth must be"),
        (lambda: cg.KernelWeights(kernel="box").fit(X, Z, Y), "kernel must be"),
        (lambda: cg.NewsvendorLoss(5, [1, 6]), r"salvage \(6\) is above cost \(5\) in row 1"),
        (lambda: cg.NewsvendorLoss(5, 1, penalty=1), "anchor is required"),
        (lambda: cg.Box([0, 3], [1, 2]), "bounds are empty: lower is 3"),
        (lambda: cg.Box([0, np.nan], 1), "lower contains NaN"),
        (lambda: cg.Constant(-1), "size must be"),
        (lambda: run(z=NEW[:, :3]), "z must have 4 column"),
        (lambda: run(z=NEW[:4]), "z is given for 4 contexts but loss for 6"),
        (lambda: run(z=None), "z is required"),
        (lambda: run(x0=(1, np.nan)), "x0 contains NaN"),
        (lambda: run(x0=(1, 2, 3)), "x0 or x has 3"),
        (lambda: run(feasible=cg.Box([0] * 3, 1)), "feasible has 3 decisions"),
        (lambda: run(step=0.1), "step must be a step rule"),
        (lambda: run(weights=cg.KNNWeights()), "not fitted"),
        (lambda: run(loss=cg.CustomLoss(np.add, lambda x, y: y)), "gradient must return shape"),
        (lambda: cg.grid_search(LOSS, WEIGHTS[0], NEW, cg.Unconstrained()), "finite bounds"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
