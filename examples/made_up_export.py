"""Write trips.csv, a made-up export of a bike hire with 12 bikes."""

import heapq

import numpy as np
import pandas as pd


def write(path: str) -> None:
    random, due, rows = np.random.default_rng(0), [0.0] * 12, []
    for day in range(140):
        busy = random.lognormal(0, 0.5) * (1.8 if day % 7 > 4 else 1)  # weather, and weekends
        for hour in 24 * (day + np.sort(random.beta(6, 4, random.poisson(50 * busy)))):
            if due[0] <= hour:  # others find no bike, and leave no trace
                heapq.heapreplace(due, end := hour + random.gamma(2, 0.75))
                rows.append((hour, end))
    times = pd.DataFrame(rows, columns=["started_at", "ended_at"])
    times = times.apply(lambda hours: pd.Timestamp("2024-04-01") + pd.to_timedelta(hours, "h"))
    times.to_csv(path, index_label="ride_id", date_format="%Y-%m-%d %H:%M:%S", mode="x")


if __name__ == "__main__":
    write("trips.csv")
