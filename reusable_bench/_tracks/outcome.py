"""Runs of one track, ranked against a chosen policy, in each form that they are written in."""

import base64
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from reusable_bench._plots import style
from reusable_bench._runs.records import Key
from reusable_bench._tracks import latex
from reusable_bench._tracks.base import Track, as_csv
from reusable_bench._tracks.rankings import PUBLISHED_MARK, Summary, spread
from reusable_env._util import checks, text

_FILES = "report.html", "leaderboard.csv", "leaderboard.tex"
_FIGURES = "paired.pdf", "regret.pdf", "leads.pdf", "tasks.pdf"  # a report has some of these


def policy_named(given: Any, names: Collection[str]) -> str:
    """A bare name also stands for the first that adds a folder to it, or "(published)"."""
    longer = (name for name in names if given not in names and name.startswith(f"{given} ("))
    return checks.choice("policy to pair with", next(longer, given), names)


def embedded(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(style.png(figure)).decode()


class Outcome:
    def __init__(
        self,
        track: Track,
        folders: Sequence[Path],
        found: Mapping[Key, Any],
        against: str | None,
        published: bool,
    ) -> None:
        """`found` has each planned run in order; for one that failed, the reason."""
        errors = {key: run for key, run in found.items() if isinstance(run, str)}
        stored = track.completed({k: run for k, run in found.items() if k not in errors}, folders)
        runs, self.own = list(stored.values()), track.frame(list(found), stored, errors)
        results = track.with_published(self.own, runs) if published else self.own
        self.track, self.results, self.runs = track, results, runs
        sources = Counter(policy for policy, _ in {(run.policy, run.code) for run in runs})
        self.code_changed = sorted(policy for policy, count in sources.items() if count > 1)
        names = results.policy.unique().tolist()
        self.against = self._usual() if against is None else policy_named(against, names)

    def _usual(self) -> str | None:
        """One of the track's references if the widest ranking has it, and else its leader."""
        track = self.track
        entries = [e for b in track.summary(self.results, None).boards[:1] for e in b.entries]
        ranked = [e.policy for e in entries if e.figures()[track.measure] is not None]
        usual = [name + mark for mark in ("", PUBLISHED_MARK) for name in track.usual_against]
        return next((name for name in (*usual, *ranked) if name in ranked), None)

    @cached_property
    def summary(self) -> Summary:
        changed = self.results.policy.isin(self.code_changed)
        return self.track.summary(self.results.assign(code_changed=changed), self.against)

    def rendered(self, template: str, **parts: Any) -> str:
        """`report.html`, which needs no other file, with the failures, settings and versions."""
        results, runs, versions = self.results, self.runs, dict[str, set[str]]()
        for run in runs:
            for library, number in run.versions.items():
                versions.setdefault(library, set()).add(str(number))
        loader = jinja2.FileSystemLoader(Path(__file__).parent)
        pages = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
        ours = results.policy.str.endswith(PUBLISHED_MARK)
        seeds = results[~ours].groupby("policy").seed.nunique()
        scorings = {f"{r.settings.customers}, from seed {r.settings.scoring_seed}" for r in runs}
        return pages.get_template(template).render(
            summary=self.summary,
            runs=len(runs),
            seeds=seeds.max(),
            uneven=seeds.nunique() > 1,
            published=int(ours.sum()),
            settings=max(runs, key=lambda run: run.steps != 0).settings if runs else None,
            scorings="; ".join(sorted(scorings)),
            changed=self.code_changed,
            failures=results[results.error != ""].to_dict("records"),
            versions={library: ", ".join(sorted(found)) for library, found in versions.items()},
            **parts,
        )

    @cached_property
    def leaderboard(self) -> pd.DataFrame:
        """A row for each policy, from the ranking on all of its own tasks, which comes first."""
        found: dict[str, dict[str, Any]] = {}
        for board in self.summary.boards:
            for entry in board.entries:
                paired, row = entry.paired, entry.figures()
                row |= spread(paired and paired.estimate, "paired", "paired_")
                row |= {"wins": paired and paired.wins, "tasks": paired and len(paired.by_task)}
                marks = entry.label.removeprefix(entry.policy).strip()
                ranking = board.title if entry.settled else ""
                found.setdefault(entry.policy, row | {"marks": marks, "ranking": ranking})
        for name in self.results.policy.unique():
            found.setdefault(name, {"marks": "(every run failed)", "ranking": ""})
        frame = pd.DataFrame([{"policy": name} | row for name, row in found.items()])
        figures = frame.columns.difference(["policy", "marks", "ranking"])
        kinds = dict.fromkeys(figures, float) | dict.fromkeys(("wins", "tasks"), "Int64")
        return frame.astype(kinds).assign(against=self.against)

    def write(self, out: Path, overwrite: bool) -> list[Path]:
        if out.exists() and not out.is_dir():
            raise checks.InputError(f"{out} is a file, but a report needs a folder.")
        if not overwrite and (there := [out / n for n in _FILES + _FIGURES if (out / n).exists()]):
            raise checks.InputError(f"{there[0]} exists; choose another folder, or overwrite.")
        figures = self.track.figures(self)
        files: dict[str, str | bytes] = {
            "report.html": self.track.page(self),
            "leaderboard.csv": as_csv(self.leaderboard),
            "leaderboard.tex": latex.table(self.summary),
            **{f"{name}.pdf": style.saved(f, "pdf") for name, f in figures.items() if f},
        }
        for name, content in files.items():
            text.write_atomically(out / name, content)
        for name in _FIGURES - files.keys():  # an earlier report's would pass for this one's
            (out / name).unlink(missing_ok=True)
        return [out / name for name in files]
