"""RL Baselines3 Zoo's own trainer, unchanged, as an entry of the model-free track.

pip install rl_zoo3
reusable-env sweep --problems sealed-quick --policies examples.zoo:train --out runs/zoo
"""

import subprocess
import sys
from pathlib import Path


def train(env_id: str, seed: int, steps: int) -> None:
    options = (
        f"--algo ppo --env {env_id.partition(':')[2]} --gym-packages reusable_env --eval-freq -1"
    )
    sizes = f"--seed {seed} --n-timesteps {steps} --conf-file".split()
    subprocess.run(
        [
            sys.executable,
            "-m",
            "rl_zoo3.train",
            *options.split(),
            *sizes,
            Path(__file__).with_suffix(".yml"),
        ],
        check=True,
    )
