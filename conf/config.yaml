defaults:
  - _self_
  - scenario: base
  - method: paper
  - reading: auto
  - runner: local
  - study: paper
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

scenarios: null  # a file or a list with one scenario in each row, crossed with `scenario`
reps: 500
seed: 1903
level: 0.95
jobs: all  # worker processes
out: outputs/${study.name}
reuse: null  # another output folder, which supplies the calls that it holds
timeout: 600  # seconds for one method on one data set; null for no limit
retry_failed: false
recompute: []  # methods or processes whose stored records are not to be used
keep: []  # methods or processes whose stored records count although their code was edited
recheck: auto  # stored calls of each method that the spot check computes again

# Each runs wherever it applies.
methods: [ls, dla, silm, dml, sl, rcv_sis, chive, ew]
competitors: []  # further methods, such as your own: docs/how-to/compare-methods.md

hydra:
  sweep:
    dir: ${out}/logs/${now:%Y-%m-%d_%H-%M-%S}
  job:
    name: ewsim
    chdir: false
