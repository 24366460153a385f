import sys
import time

import ewsim

sys.path.insert(0, "../lib")
import outside


def far(data, rng):
    time.sleep(0.17)  # so that the spot check makes few calls
    return ewsim.Region(0, 0, outside.reach(data.n))


def late(data, rng):
    from inside import reach

    time.sleep(0.17)
    return ewsim.Region(0, 0, reach(data.n))


sizes = list(range(20, 180, 20))
result = ewsim.run(
    study="beta", scenario={"n": sizes, "p": 20}, methods=[far, late], reps=2, jobs=1, out="helpers"
)
print(result.summary.query("metric == 'length' and n == 40")[["method", "value"]])
