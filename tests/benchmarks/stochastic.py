"""300 steps of stochastic CGD against the full gradient, with kernel weights, as N grows."""

import time

import numpy as np

import cgdlib as cg
from cgdlib.problems import PaperDemand

WORLD = PaperDemand(0.1)
REPEATS = 3


def seconds(history, z, **settings):
    """The median time. The weights are fitted afresh, so every run pays for its own set-up."""
    loss, step, times = WORLD.loss(0.5, (60, 100)), cg.Diminishing(1.0), []
    for _ in range(REPEATS):
        weights, start = cg.KernelWeights().fit(*history), time.perf_counter()
        run = cg.cgd(loss, weights, z, (100, 50), WORLD.feasible, step, 300, 0, **settings)
        times.append(time.perf_counter() - start)
    return np.median(times), run.x


if __name__ == "__main__":
    for n in (5000, 50_000, 500_000):
        for contexts in (1, 16):
            history, z = WORLD.sample(n), WORLD.contexts(contexts)
            (drawn, x), (full, exact) = seconds(history, z, batch_size=32), seconds(history, z)
            print(
                f"N = {n:7,}, {contexts:2} context(s): full {full:.2f} s, drawn {drawn:.2f} s, "
                f"{full / drawn:.1f}×; prices within {np.abs(x - exact)[:, 0].max():.2f}"
            )
