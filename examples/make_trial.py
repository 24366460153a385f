"""Write trial.csv, synthetic data in which dose has the coefficient 0.8, and age 0."""

from pathlib import Path

import numpy as np
import pandas as pd

rng = np.random.default_rng(1)
genes = pd.DataFrame(rng.normal(8, 1, (80, 120)), columns=[f"gene{j + 1}" for j in range(120)])
dose = 1 + 0.5 * genes["gene3"] + rng.normal(size=80)
age = rng.integers(25, 75, 80)
y = 0.8 * dose + genes["gene3"] - 1.2 * genes["gene40"] + rng.normal(size=80)
samples = [f"S{row + 1:02}" for row in range(80)]
table = pd.DataFrame({"sample": samples, "y": y, "dose": dose, "age": age}).join(genes)
table.round(2).to_csv(Path(__file__).with_name("trial.csv"), index=False)
