"""Find the ceilings that are kept for named problems: python benchmarks/ceilings.py [NAME...]"""

import sys
import time

import reusable_env as ru
from reusable_bench._runs import ceilings
from reusable_bench._runs.kinds import parts_of
from reusable_env.model.scenarios.names import VARIANTS, hard_names, suite_names
from reusable_env.scoring.evaluation import identity

EFFORT = {"large-linear-v0": 3, "bikes-v0": 2}  # for a narrow interval, and to outlast long stays


def main(names: list[str]) -> None:
    for name in names or [*suite_names(), *hard_names(), *VARIANTS]:
        started, problem = time.perf_counter(), parts_of(ru.scenario(name))[1]
        found = ceilings.compute(problem, EFFORT.get(name, 1))
        kept = ceilings.read(ceilings.KEPT) | {identity(problem): found}
        in_order = dict(sorted(kept.items(), key=lambda item: item[1].problem))
        ceilings.write(ceilings.KEPT, in_order, "python benchmarks/ceilings.py")
        half, seconds = found.interval[1] - found.ratio, time.perf_counter() - started
        print(
            f"{name:20}{found.ratio:.5f} ±{half:.5f}  {found.method:20}{seconds:5.0f} s", flush=True
        )


if __name__ == "__main__":
    main(sys.argv[1:])
