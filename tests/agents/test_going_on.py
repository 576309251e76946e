"""Checkpoints, `start`, and networks of the user's own, in `train` and in `learn`."""

import itertools
import json
import pickle
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pytest
import torch
from oracles import DATA
from scipy import stats
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from torch import nn

import agents
import reusable_env as ru

PRACTICE = "reusable_env:Sealed/Practice-v1"
STOCKS = np.linspace(0, 1, 21)[:, None]
CALLS = {
    "train ppo": partial(agents.train, "ppo", "smooth", steps=20_000),
    "train dqn": partial(agents.train, "dqn", "linear", steps=14_000),
    "learn ppo": partial(agents.learn, "ppo", PRACTICE, steps=4096, task=3),
    "learn dqn": partial(agents.learn, "dqn", PRACTICE, steps=4096, task=3),
    "learn dqn-plain": partial(agents.learn, "dqn-plain", PRACTICE, steps=200, task=3),
}
TABLES = {
    name: partial(agents.learn, name, PRACTICE, steps=30_000, task=3)
    for name in ("differential_q", "two_price_search", "table_search")
}


class Mine(BaseFeaturesExtractor):
    def __init__(self, space, width=6):
        super().__init__(space, width)
        self.layers = nn.Sequential(nn.Linear(space.shape[0], width), nn.BatchNorm1d(width))

    def forward(self, observations):
        return self.layers(observations)


def alike(first, second):
    return np.allclose(first.predict(STOCKS)[0], second.predict(STOCKS)[0], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS | TABLES)
def test_checkpoints_change_nothing_and_a_run_goes_on_from_the_last(name, tmp_path):
    call = (CALLS | TABLES)[name]
    agent, steps = call(checkpoints=tmp_path), [int(path.name) for path in tmp_path.iterdir()]
    assert type(agent) is agents.Agent and alike(agent, call()) and len(steps) > 2
    assert set(steps) >= {point.steps for point in agent.learning_curve}
    last = agents.load(tmp_path)
    assert alike(agent, last) and last.steps == agent.steps == max(steps)
    for start in (None, agents.load(min(tmp_path.iterdir()))):
        with pytest.raises(ru.InputError, match="already holds checkpoints"):
            call(checkpoints=tmp_path, start=start)
    more = call(checkpoints=tmp_path, start=last)
    assert more.steps == agents.load(tmp_path).steps == 2 * agent.steps and alike(agent, last)
    assert set(agent.learning_curve) <= set(more.learning_curve)
    assert alike(more, call(start=agent))


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_start_gives_the_first_weights(name):
    first = CALLS[name]()
    same = CALLS[name](start=first, seed=5, settings={"learning_rate": 0})
    trained = [each.model.policy.parameters_to_vector() for each in (first, same)]
    assert np.array_equal(*(each[:50] for each in trained))


@pytest.mark.slow
@pytest.mark.usefixtures("short_warm_ups")
@pytest.mark.parametrize(("algorithm", "curve"), [("ppo", "smooth"), ("dqn", "linear")])
def test_an_agent_moves_to_a_variant_and_first_acts_as_it_did(algorithm, curve):
    plain = ru.scenario(curve, capacity=8, duration=stats.expon())
    first = agents.train(algorithm, plain, steps=30_000)
    for other in (ru.Congestion(plain, np.linspace(1, 0.5, 8)), ru.Review(plain, 0.05)):
        start = agents.train(algorithm, other, start=first, steps=1000).learning_curve[0]
        assert start.steps == first.steps
        assert start.ratio == pytest.approx(ru.evaluate(first, other).ratio, abs=0.02)
    larger = ru.scenario(curve, capacity=12)
    assert ru.evaluate(agents.train(algorithm, larger, start=first, steps=1000), larger).exact


@pytest.mark.slow
def test_a_start_that_does_not_fit_is_refused():
    ppo, learned = CALLS["train ppo"](), CALLS["learn ppo"]()
    old = agents.load(DATA / "agent-format-4" / "two_price_search")
    for call, cause in (
        (lambda: CALLS["train dqn"](start=ppo), r"agents.train\('ppo'\)"),
        (lambda: CALLS["train ppo"](start=learned), r"agents.learn\('ppo'\)"),
        (lambda: CALLS["train ppo"](start="runs/a"), "must be an agent"),
        (lambda: CALLS["train ppo"](start=ppo, observation="elapsed"), "observation"),
        (lambda: agents.train("ppo", "rush-v0", start=ppo), "another kind of problem"),
        (lambda: agents.train("ppo", "linear", start=ppo), "admits with"),
        (lambda: agents.train("ppo", ru.scenario("smooth", arrival_rate=4e3), start=ppo), "admits"),
        (lambda: CALLS["train ppo"](start=ppo, settings={"use_sde": True}), "leave out use_sde"),
        (lambda: CALLS["learn ppo"](start=learned, task=21), "learned with observations"),
        (lambda: TABLES["two_price_search"](start=old), "format 4"),
        (lambda: TABLES["table_search"](settings={"gamma": 1}), "no Stable-Baselines3"),
        (lambda: CALLS["learn dqn"](settings={"exploration_fraction": 1}), "cannot change"),
    ):
        with pytest.raises(ru.InputError, match=cause):
            call()


@pytest.mark.parametrize("name", ["train ppo", "learn dqn"])
def test_ctrl_c_leaves_a_checkpoint(name, tmp_path):
    def press(own, _):
        if own["self"].num_timesteps > 3000:
            raise KeyboardInterrupt
        return True

    agent = CALLS[name](callback=press, checkpoints=tmp_path)
    saved = agents.load(tmp_path)
    assert saved.interrupted and 3000 < saved.steps == agent.steps < 4096 and alike(agent, saved)


@pytest.mark.slow
def test_a_kill_leaves_only_whole_checkpoints(tmp_path):
    code = f"import agents; agents.train('dqn', 'smooth', checkpoints={str(tmp_path)!r})"
    with subprocess.Popen([sys.executable, "-c", code]) as process:
        while len(list(tmp_path.iterdir())) < 4 and process.poll() is None:
            time.sleep(0.001)  # so the fourth is being written
        process.kill()
    found = sorted(tmp_path.glob("0*"))
    assert [agents.load(path).steps for path in found] == [int(path.name) for path in found] != []


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_plain_choices_are_used_and_load_with_nothing_more(name, tmp_path):
    widths = {"pi": [7], "vf": [9, 5]} if "ppo" in name else [7, 5, 3]
    networks = {"activation_fn": nn.ELU, "net_arch": widths, "optimizer_class": torch.optim.SGD}
    settings = {"policy_kwargs": networks} | ({"use_sde": True} if name == "train ppo" else {})
    (agent := CALLS[name](settings=settings)).save(tmp_path)
    for each in (agents.load(tmp_path), CALLS[name](start=agents.load(tmp_path))):
        kinds = [type(module) for module in each.model.policy.modules()]
        assert nn.ELU in kinds and nn.Tanh not in kinds and nn.ReLU not in kinds
        assert any(len(weights) == 7 for weights in each.model.policy.parameters())
    assert alike(agent, agents.load(tmp_path, policy_kwargs=networks))


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_a_class_of_the_users_trains_and_is_asked_for_by_name(name, tmp_path):
    own = {"features_extractor_class": Mine}
    agent = CALLS[name](
        settings={"policy_kwargs": own | {"features_extractor_kwargs": {"width": 3}}}
    )
    agent.save(tmp_path)
    mine = next(each for each in agent.model.policy.modules() if isinstance(each, Mine))
    assert mine.layers[0].weight.grad.any() and mine.features_dim == 3
    with pytest.raises(ru.InputError, match="'features_extractor_class': Mine"):
        agents.load(tmp_path)
    with pytest.raises(ru.InputError, match="but as Mine"):
        agents.load(
            tmp_path, policy_kwargs={"features_extractor_class": type("Other", (Mine,), {})}
        )
    loaded = agents.load(tmp_path, policy_kwargs=own)
    assert alike(agent, loaded) and alike(agent, pickle.loads(pickle.dumps(loaded)))
    assert CALLS[name](start=loaded).steps == 2 * agent.steps


class Forgetful(Mine):
    offsets = itertools.count()  # each instance gets another, which is not among its weights

    def __init__(self, space):
        super().__init__(space)
        self.drawn = next(self.offsets)

    def forward(self, observations):
        return self.layers(observations) + self.drawn


@pytest.mark.slow
@pytest.mark.parametrize("name", ["train ppo", "learn dqn"])
def test_a_network_that_would_come_back_as_another_is_refused(name, tmp_path):
    agent = CALLS[name](settings={"policy_kwargs": {"features_extractor_class": Forgetful}})
    leaky = [{"activation_fn": partial(nn.LeakyReLU, slope)} for slope in (0.3, 0.01)]
    CALLS[name](settings={"policy_kwargs": leaky[0]}).save(tmp_path / "a")
    for call in (
        lambda: agent.save(tmp_path / "b"),
        lambda: CALLS[name](start=agent),
        lambda: agents.load(tmp_path / "a", policy_kwargs=leaky[1]),
    ):
        with pytest.raises(ru.InputError, match="other outputs"):
            call()


@pytest.mark.slow
def test_a_simulated_curve_has_few_points_and_so_checkpoints_at_each_tenth(tmp_path):
    agents.train("dqn", "smooth", observation="forecast", steps=20_480, checkpoints=tmp_path)
    assert len(list(tmp_path.iterdir())) == 10


@pytest.mark.slow
@pytest.mark.usefixtures("short_warm_ups")
@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
@pytest.mark.parametrize("problem", ["classes", "rush-v0", "unknown-1000-v0", "review-v0"])
def test_an_extractor_and_start_work_on_every_kind(algorithm, problem, tmp_path):
    own = {"features_extractor_class": Mine}
    settings = {"policy_kwargs": own} | (
        {"n_steps": 2, "batch_size": 512} if algorithm == "ppo" else {}
    )
    agents.train(algorithm, problem, steps=1, settings=settings).save(tmp_path)
    more = agents.train(algorithm, problem, steps=1, start=agents.load(tmp_path, policy_kwargs=own))
    assert not more.learner.architecture.asymmetric_critic and more.steps > 2000


def test_a_folder_names_only_classes_of_a_short_list(tmp_path):
    CALLS["train ppo"](settings={"policy_kwargs": {"activation_fn": nn.ELU}}).save(tmp_path)
    stored = json.loads((tmp_path / "agent.json").read_text())
    for network in ({"activation_fn": {"class": "os.system"}}, {"net_arch": [10**6] * 2}):
        stored["blueprint"]["network"] = network
        weights = (tmp_path / "weights.safetensors").read_bytes()
        stored["sha256"] = agents._storage._digest(stored["blueprint"], weights)
        (tmp_path / "agent.json").write_text(json.dumps(stored))
        with pytest.raises(ru.InputError, match="do not match"):
            agents.load(tmp_path)


def test_learn_takes_settings_a_callback_and_a_log(tmp_path):
    callback = CheckpointCallback(64, tmp_path)
    settings = {"gamma": 0.9, "n_steps": 32, "ent_coef": 0.5}
    agent = CALLS["learn ppo"](settings=settings, callback=callback, tensorboard_log=tmp_path)
    assert {key: getattr(agent.model, key) for key in settings} == settings
    assert b"train/loss" in next(tmp_path.rglob("events.*")).read_bytes()
    with pytest.raises(ru.InputError, match="checkpoints="):
        agents.load(next(tmp_path.glob("*.zip")))
    with pytest.raises(ru.InputError, match="checkpoints="):
        ru.as_policy(agent.model)


@pytest.mark.slow
def test_the_command_goes_on_from_its_checkpoints(tmp_path, cli):
    kept = tmp_path / "kept"
    for out, more in (("a", ()), ("b", ("--start", kept))):
        options = "--steps", 20_000, "--out", tmp_path / out, "--checkpoints", kept, *more
        cli("train", "ppo", "smooth", *options)
    assert agents.load(tmp_path / "b").steps == agents.load(kept).steps == 4 * 16_384


@pytest.mark.parametrize("name", ["train ppo", "learn dqn-plain"])
def test_an_agent_whose_seed_is_numpys_is_saved(name, tmp_path):
    CALLS[name](seed=np.int64(3)).save(tmp_path)
    assert agents.load(tmp_path).training.seed == 3
