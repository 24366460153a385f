defaults:
  - _self_
  - scenario: base
  - method: paper
  - reading: published
  - runner: local
  - study: paper

reps: 500
seed: 1903
level: 0.95
jobs: all  # worker processes
out: outputs/${study.name}
timeout: 600  # seconds for one method on one data set; null for no limit
retry_failed: false

# Each runs wherever it applies. Add your own by its import path: docs/extending.md.
methods: [ls, dla, silm, dml, sl, rcv_sis, chive, ew]

hydra:
  sweep:
    dir: ${out}/logs/${now:%Y-%m-%d_%H-%M-%S}
  job:
    name: ewsim
    chdir: false
