import gymnasium as gym
import numpy as np
import pytest
from oracles import DATA, made_up_log, reference_schedule

import reusable_env as ru
from reusable_env.model.problem import fingerprint

ENV = "reusable_env:ReusableResource-v0"

SMOOTH = ru.scenario("smooth").reward_curve

LOG = ru.Replay(5, *made_up_log(0), SMOOTH)


def shown(replay, steps=300):
    env = gym.make(ENV, problem=replay, observation="forecast", action="discrete")
    return [env.reset(seed=0, options={"start": "empty"})[0]] + [
        env.step(12)[0] for _ in range(steps)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("problem", [LOG, LOG.split(0.7)[1], reference_schedule(4)])
def test_a_saved_problem_loads_as_it_was(tmp_path, problem):
    ru.save_problem(problem, tmp_path / "p.toml")
    loaded = ru.load_problem(tmp_path / "p.toml")
    assert fingerprint(loaded, 12) == fingerprint(problem, 12)
    np.testing.assert_allclose(shown(loaded, 20), shown(problem, 20), atol=1e-6)
    with pytest.raises(ru.InputError, match="exists"):
        ru.save_problem(problem, tmp_path / "p.toml")


def test_files_of_format_2_open_whole():
    replay, day = (
        ru.load_problem(DATA / f"{name}-format-2.toml") for name in ("replay", "schedule")
    )
    assert (replay.times.tolist(), replay.durations.tolist()) == ([8, 9.5, 9.5, 33], [2, 4, 1, 0.5])
    assert (replay.capacity, replay.period, replay.time_unit, replay.price) == (2, 24, "hour", 3)
    assert (day.schedule.rates.tolist(), day.schedule.period, day.arrival_rate) == (
        [0, 6, 3],
        24,
        3,
    )
    assert (day.duration.mean, day.reward_curve(0.5)) == pytest.approx((1.8, 0.75))
