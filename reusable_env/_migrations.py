"""From a stored file of any released format to today's. tests/data has a sample of each format.

Three kinds need no step here. A problem file of format 1 is also one of format 2. Logged steps are
read by `np.load`. The stored spec of an env names an entry point, which stays where it is.
"""

import re
from typing import Any

from reusable_env.model.scenarios.sealed import task_of
from reusable_env.model.scenarios.tags import tags_of

Content = dict[str, Any]

_RENAMED_IN_3 = {"informed": "asymmetric_critic", "paced": "reads_paces"}
# Version 0 of the sealed tasks can no longer be drawn. These were its tasks in order, and the
# places among them of those with each tag.
_TASKS_0 = [("Steady", n) for n in range(1, 21)]
_TASKS_0 += [(family, n) for family in ("Schedule", "Network") for n in range(1, 9)]
_TAGS_0 = {
    "reward scale": (0, 2, 4, 5, 7, 9, 11, 13, 14, 16, 18, 20, 22, 23, 25, 28, 30, 31, 33, 34),
    "long horizon": (11, 13, 14, 16, 17, 18, 19),
    "noise": (2, 5, 8, 11, 13, 14, 16, 17, 19, 21),
    "threshold": (0, 3, 5, 8, 10, 13, 15, 18, 21, 23, 25, 27, 29, 31, 32, 33, 34, 35),
    "hidden state": range(1, 20, 2),
    "cycle": range(20, 28),
    "several classes": range(28, 36),
}


def saved_agent(settings: Content, tensors: Content) -> Content:
    """Format 3 renamed two entries, and format 4 added the agents of `learn`.

    Format 5 added the user's network, and gave those agents a record of their training. Their
    steps are taken out of `tensors`; a table's were not kept.
    """
    if settings["format"] > 4:
        return settings
    blueprint = {_RENAMED_IN_3.get(key, key): part for key, part in settings["blueprint"].items()}
    if "learner" in blueprint:
        training = {"version": settings["version"], "steps": int(tensors.pop("steps", 0))}
        settings = {"training": training, "learning_curve": []}
    settings["training"].pop("custom_networks", None)
    return settings | {"blueprint": blueprint | {"network": {}}}


def sweep_run(run: Content) -> Content:
    """Format 2 added a sealed task's version, family and tags. Its other new keys have defaults."""
    if run["format"] > 1 or run.get("track") != "model-free":
        return run
    label = run["problem"]
    if label.endswith("-v1"):
        task = task_of(label)
        return run | {"version": 1, "family": task.family.name, "tags": tags_of(task)}
    if practice := re.fullmatch(r"practice-(\d+)", label):
        place, tags = int(practice[1]) % len(_TASKS_0), []
    else:
        place = {f"reusable_env:Sealed/{f}{n:02}-v0": i for i, (f, n) in enumerate(_TASKS_0)}[label]
        tags = [tag for tag, places in _TAGS_0.items() if place in places]
    return run | {"version": 0, "family": _TASKS_0[place][0], "tags": tags}
