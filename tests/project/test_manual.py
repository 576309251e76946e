"""Every Python example runs. Those in the pages get less training and fewer customers."""

import functools
import importlib.util
import re
import runpy
import shutil
from pathlib import Path

import pytest
from oracles import reference
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import agents
import reusable_bench
import reusable_env as ru
from baselines.varying import adaptive
from reusable_bench._tracks.model_free.regret import RegretJob
from reusable_env.model.scenarios.sealed import task_of

ROOT = Path(__file__).parents[2]
EXPORT, PPO, STUDY, OFF_POLICY, RECURRENT = (
    ROOT / "examples" / f"{name}.py"
    for name in ("made_up_export", "average_reward_ppo", "optuna_study", "off_policy", "recurrent")
)
ZOO = ROOT / "examples" / "zoo.py"  # an entry for a sweep, which needs another package
DECLARED = ROOT / "examples" / "declared_stay.py"  # a problem, and no script
SMOOTH = reference("exact")["average_reward"]["smooth"]["20"]
FLUID, SDOPT = SMOOTH["fluid"] / 30, SMOOTH["sdopt"] / 30
# The share of FLU that each script must pass. An untrained network earns FLUID at best.
TO_BEAT = {
    "a2c": (FLUID + SDOPT) / 2,
    "with_torchrl": FLUID + 0.003,
    "critic_against_truth": SDOPT - 0.004,
    "own_policy": SDOPT + 0.002,
    "own_baseline": SDOPT + 0.002,
    "online_learner": 0.77,  # explore_first earns 0.757
}
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def load_example(path):
    """On Python 3.15, linecache warns of functions that outlive `runpy.run_path`."""
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def capped(function, **caps):
    return functools.wraps(function)(lambda *args, **given: function(*args, **given | caps))


@pytest.fixture(autouse=True)
def beside_the_examples(monkeypatch, tmp_path, no_workers):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(shutil.copytree(ROOT / "examples", tmp_path / "examples").parent)


@pytest.fixture
def quickly(monkeypatch, short_warm_ups):
    learn = OnPolicyAlgorithm.learn
    monkeypatch.setattr(
        OnPolicyAlgorithm,
        "learn",
        lambda self, total_timesteps, *a, **k: learn(self, min(total_timesteps, 20_000), *a, **k),
    )
    monkeypatch.setattr(agents, "train", capped(agents.train, steps=20_000))
    monkeypatch.setattr(ru, "evaluate", capped(ru.evaluate, customers=20_000))
    monkeypatch.setattr(reusable_bench, "sweep", capped(reusable_bench.sweep, steps=4000, seeds=1))
    monkeypatch.setattr(adaptive, "_TUNING", 500)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if blocks(p, "(?:python|toml)") and p.stem != "jax"],
    ids=lambda p: p.name,
)
def test_a_pages_examples_run_in_order(page, quickly):
    for number, text in enumerate(blocks(page, "toml")):
        named = re.match(r"# (\S+\.toml)", text)
        path = Path(named[1] if named else f"{number}.toml")
        path.write_text(text, encoding="utf-8")
        assert ru.load_problem(path).fluid_bound > 0
    names = {"__name__": "__main__"}
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), names)


@pytest.mark.slow
@pytest.mark.parametrize(
    "script",
    sorted(
        set(ROOT.glob("examples/*.py")) - {EXPORT, ZOO, DECLARED, PPO, STUDY, OFF_POLICY, RECURRENT}
    ),
    ids=lambda p: p.name,
)
def test_an_example_script_beats_its_baseline(script, capsys, monkeypatch):
    monkeypatch.setattr(agents, "train", capped(agents.train, steps=300_000))
    runpy.run_path(str(script), run_name="__main__")
    scores = re.findall(r"^(?!SDOPT).*?(-?\d\.\d{4}) of FLU", capsys.readouterr().out, re.M)
    assert scores and all(TO_BEAT[script.stem] < float(score) < 0.871 for score in scores)


@pytest.mark.slow
def test_the_recurrent_agent_gains_by_training():
    train, unknown = load_example(RECURRENT).train, ru.scenario("unknown-1000-v0")
    before, after = (ru.evaluate(train(unknown, 0, n), unknown, customers=50_000) for n in (0, 6e4))
    assert after.minus(before).interval[0] > 0.05


@pytest.mark.slow
def test_the_single_file_ppo_learns_and_logs_its_regret():
    run = load_example(PPO).main(steps=40_960)
    logged = EventAccumulator("runs/tensorboard").Reload().Scalars("regret")
    assert [point.step for point in logged] == list(range(2048, 40_961, 2048))
    assert logged[-1].value == pytest.approx(run.regret) and run.regret < 0.6 * logged[0].value


@pytest.mark.slow
def test_the_naive_estimate_of_a_price_cut_has_the_wrong_sign():
    """The limits are from Erlang's formula: the cut loses 1.1%, and seems to gain 11.3%."""
    truth, found = load_example(OFF_POLICY).main(steps=400_000)
    naive, _, model, differences = found.mean(axis=0)
    assert truth == pytest.approx(-0.011, abs=5e-4) and naive == pytest.approx(0.113, abs=0.01)
    assert [model, differences] == pytest.approx([truth, truth], abs=0.006)


@pytest.mark.slow
def test_the_optuna_study_prunes_by_regret():
    (main := load_example(STUDY).main).__globals__["TASKS"] = 0, 26
    study = main(trials=6, steps=3072)
    pruned = [trial for trial in study.trials if trial.state.name == "PRUNED"]
    best = study.best_trial.intermediate_values
    assert pruned and all(len(trial.intermediate_values) == 1 for trial in pruned)
    assert 0 < study.best_value == best[2] < 1


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    """To a file, and to a heading of it where one is named."""
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_citation_names_this_version():
    assert f"\nversion: {ru.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.mark.slow
def test_the_walk_throughs_algorithm_visibly_learns():
    names = {}
    exec(*blocks(ROOT / "docs" / "benchmark-my-algorithm.md", "python"), names)
    task = task_of("practice-3-v1")
    found = RegretJob("a", task, "mine", 0, 40_000, 1000, 0, names["train"]).run()
    assert found.final_regret < 0.8 * found.regret < 0.8 * found.marks["30000"]


def test_the_walk_throughs_export_is_fitted_with_no_flag():
    runpy.run_path(str(EXPORT), run_name="__main__")
    assert reusable_bench.fit("trips.csv").rows_used > 1000
