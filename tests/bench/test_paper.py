import numpy as np
import pytest
from oracles import reference

import baselines
import reusable_env as ru
from reusable_bench._paper import growth, panels


@pytest.mark.slow
@pytest.mark.parametrize("curve", panels.CURVES)
def test_large_stock_is_no_worse_than_the_paper_plots(curve):
    rewards = {c: panels.rewards(growth.problem(curve, c)) for c in panels.LARGE}
    rows = [row for row in panels.large_rows(curve, rewards) if row["plotted"]]
    assert len(rows) >= 15
    for row in rows:
        assert row["ours"] >= row["plotted"] - 0.01
        if row["policy"] == "fluid":
            assert row["ours"] == pytest.approx(row["plotted"], rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("curve", "count"), [("kinked", 210), ("smooth", 45), ("linear", 252)])
def test_small_stock_means_match_the_reference(curve, count):
    shares = np.array([panels.instance_shares(curve, v, (20,)) for v in panels.family(curve)])
    known = reference("exact")["small_stock_sdopt"][curve]["20"]
    assert (len(shares), panels.out_of_order(shares)) == (count, 0)
    assert shares[:, 0, -1].mean() == pytest.approx(known["mean"], abs=1e-7)
    assert panels.out_of_order(shares[:, :, ::-1]) > 0


@pytest.mark.slow
def test_the_loss_grows_at_the_papers_rates(monkeypatch):
    def slopes(case):
        rewards = {c: panels.rewards(growth.problem(case, c)) for c in growth.CAPACITIES[case]}
        return [row["slope"] for row in growth.rows(case, rewards)]

    for case in (*panels.CURVES, "scarce"):
        monkeypatch.setitem(growth.CAPACITIES, case, (2000, 5000, 10_000, 20_000))
    assert slopes("kinked") == pytest.approx([0.5] * 4, abs=0.02)
    fluid, static, two_price, sdopt = slopes("smooth")
    assert (fluid, static) == pytest.approx((0.5, 0.5), abs=0.02)
    assert 1 / 3 < sdopt < two_price < 0.42  # the proof allows logarithmic factors
    known = reference("exact")["average_reward"]["linear"]
    far, near = (known[c]["flu"] - known[c]["sdopt"] for c in ("1000000", "50000"))
    assert slopes("linear")[3] == pytest.approx((far - near) / np.log(20), rel=0.1)
    assert slopes("scarce") == pytest.approx([0.5, 0, 0, 0], abs=0.02)
    assert slopes("excess")[1] < -0.03


def test_the_differences_from_the_paper_that_the_docs_state():
    def loss(build, problem):
        return ru.evaluate(build(problem), problem).loss

    revenue = ru.Problem(1000, 2000, 1, ru.revenue({2: 0.5, 1: 0.5}))
    assert loss(baselines.sdopt, revenue) == pytest.approx(loss(baselines.fluid, revenue))
    assert loss(baselines.sdopt, ru.scenario("smooth", capacity=50_000)) == pytest.approx(
        101.9, abs=0.05
    )
    for capacity in panels.LARGE:
        smooth = ru.scenario("smooth", capacity=capacity)
        assert loss(baselines.two_price_theory, smooth) > loss(baselines.fluid, smooth)


@pytest.mark.slow
def test_reproduce_prints_and_draws_all_of_it(cli, monkeypatch):
    small = {
        case: (100, 150, *panels.LARGE) if case in panels.CURVES else (100, 150)
        for case in growth.CAPACITIES
    }
    monkeypatch.setattr(growth, "CAPACITIES", small)
    whole = panels.family
    monkeypatch.setattr(panels, "family", lambda curve: whole(curve)[:2])
    result = cli("reproduce", "--out", "paper")
    rows = [line.split() for line in result.out.splitlines()]
    assert ["smooth", "sdopt", "50000", "74898.0545", "74885.2653", "+12.7892"] in rows
    assert "paper/panels.png" in result.out
