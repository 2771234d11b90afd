"""The headline workload under pytest-benchmark: ``pytest bench``."""

import statistics

from threadpoolctl import threadpool_limits

from bench import workloads
from bench.record import seconds

TUNED_REPLICATES = 20


def test_baselines_give_the_same_estimates():
    workloads.check_baselines_agree()


def test_headline_beside_tuned_numpy(benchmark):
    tables, tuned = workloads.tuned_tables(), []

    def take_tuned_turn():
        tuned.append(seconds(lambda: workloads.run_tuned(tables, TUNED_REPLICATES)))

    with threadpool_limits(1):
        study = benchmark.pedantic(
            workloads.run_headline, setup=take_tuned_turn, rounds=5, warmup_rounds=1
        )
    ours = benchmark.stats["median"] / workloads.HEADLINE_REPLICATES
    benchmark.extra_info["ratio"] = ratio = statistics.median(tuned) / TUNED_REPLICATES / ours
    print(f"\n{ratio:.0f} times the speed of tuned NumPy")
    assert study.summary()["failed"].sum() == 0
    assert ratio >= 100
