"""Tables 1 and 2 of Kang and Cressie (2011): mean squared errors, with standard errors."""

import joblib
import pandas as pd

from spmcmc.lessons.priors import SOURCES, prior_lesson

REPLICATES = 40
SETTINGS = {"gap_start": 95, "gap_width": 51, "noise_variance": 0.1, "fine_share": 0.05}


def trial(source: str, seed: int) -> list[tuple[str, str, float, float]]:
    lesson = prior_lesson(
        {**SETTINGS, "source": source, "seed": seed}, lambda done: None, draws=120
    )
    return [(source, k, one.error_outside, one.error_inside) for k, one in lesson.attempts.items()]


if __name__ == "__main__":
    jobs = (joblib.delayed(trial)(source, seed) for source in SOURCES for seed in range(REPLICATES))
    rows = [row for result in joblib.Parallel(-1)(jobs) for row in result]
    table = pd.DataFrame(rows, columns=["source", "method", "observed", "gap"])
    print(table.groupby(["source", "method"], sort=False).agg(["mean", "sem"]).round(3).to_string())
