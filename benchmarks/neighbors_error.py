"""How far the nearest-neighbour posterior and predictions are from the exact ones."""

import numpy as np
import pandas as pd

import spmcmc as sp
from benchmarks.common import XY, simulate

ROWS, HELD_OUT = 800, 1000
CASES = {"Little noise": (1, 0.1), "Much noise": (1, 1.0), "A varying slope too": (2, 0.1)}


def outcome(table: pd.DataFrame, processes: int, neighbors: int | None) -> tuple[pd.DataFrame, ...]:
    """Every draw, with variances and ranges as logarithms; and the predictions."""
    varying = ["Intercept", "a"][:processes]
    model = sp.GP("z ~ a", table[:ROWS], XY, varying=varying, neighbors=neighbors)
    fit = model.sample(1500, chains=1, seed=1, progress=False)
    draws = {
        name: values if name == "coef" else np.log(values) for name, values in fit.posterior.items()
    }
    columns = np.column_stack([values[0] for values in draws.values()])
    return pd.DataFrame(columns), fit.predict(table[ROWS:], draws=50).table


if __name__ == "__main__":
    for case, (processes, noise) in CASES.items():
        table = simulate(ROWS + HELD_OUT, processes, noise, seed=1)
        exact, kriged = outcome(table, processes, None)
        for neighbors in (5, 15, 30):
            draws, predicted = outcome(table, processes, neighbors)
            shift = ((draws.mean() - exact.mean()) / exact.std()).abs().max()
            widths = draws.std() / exact.std()
            errors = [((one["mean"] - table["z"]) ** 2).mean() for one in (predicted, kriged)]
            print(
                f"{case}, {neighbors} neighbors: means move by up to {shift:.2f} sd; ratio of sds "
                f"{widths.min():.2f} to {widths.max():.2f}; of MSPEs {errors[0] / errors[1]:.3f}",
                flush=True,
            )
