"""Trains a market maker with CMA-ES, and tries it on seeds that it has not met.

pip install gymnasium cma
python examples/train_maker.py [GENERATIONS [TEST_RUNS]]
"""

import sys
from collections.abc import Callable
from typing import Any

import cma
import gymnasium
import numpy as np
from scipy.stats import ttest_1samp

import tickyard.gym  # noqa: F401  It registers the environments.

Policy = Callable[[Any], Any]
EPISODES = 4  # For each candidate.
FRESH_SEED = 1_000_000


def linear(weights: Any) -> Policy:
    """Each quote's distance is a weighted sum of the six features and a constant."""
    matrix = np.reshape(weights, (2, 7))
    return lambda seen: np.clip(np.round(matrix @ [1, *seen]), 0, 5).astype(int)


def profit(env: gymnasium.Env[Any, Any], policy: Policy, seed: int) -> float:
    (seen, _), total, is_over = env.reset(seed=seed), 0.0, False
    while not is_over:
        seen, reward, terminated, truncated, _ = env.step(policy(seen))
        total, is_over = total + float(reward), terminated or truncated
    return total


def train(env: gymnasium.Env[Any, Any], generations: int) -> Policy:
    middle = [2.5, 0, 0, 0, 0, 0, 0] * 2
    learner = cma.CMAEvolutionStrategy(middle, 0.7, {"seed": 1, "verbose": -9})
    for generation in range(generations):
        # The candidates of one generation meet the same markets, so that luck ranks none of them.
        seeds = range(EPISODES * generation, EPISODES * (generation + 1))
        candidates = learner.ask()
        scores = [np.mean([profit(env, linear(c), seed) for seed in seeds]) for c in candidates]
        learner.tell(candidates, [-score for score in scores])
        print(f"generation {generation + 1}: {np.mean(scores):.2f}", file=sys.stderr)
    return linear(learner.result.xfavorite)


def with_interval(profits: Any) -> str:
    low, high = ttest_1samp(profits, 0).confidence_interval()
    return f"{(high + low) / 2:6.2f} ± {(high - low) / 2:.2f}"


def main(generations: str = "30", runs: str = "100") -> None:
    env = gymnasium.make("tickyard/MarketMaking-v0", duration="10s")
    learned = train(env, int(generations))
    env.action_space.seed(1)
    seeds = range(FRESH_SEED, FRESH_SEED + int(runs))
    trained, random = (
        np.array([profit(env, policy, seed) for seed in seeds])
        for policy in (learned, lambda seen: env.action_space.sample())
    )
    print(f"Profit in {len(seeds)} fresh episodes, with 95% intervals. Doing nothing earns 0.")
    print(f"trained     {with_interval(trained)}")
    print(f"random      {with_interval(random)}")
    print(f"difference  {with_interval(trained - random)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
