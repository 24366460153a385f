# @package _global_
# Needs the extra `slurm`. Add what your site asks for: hydra.launcher.partition=short
defaults:
  - override /hydra/launcher: submitit_slurm

runner:
  scheduler: null
  tasks: 1  # array tasks that each job is split into

hydra:
  launcher:
    timeout_min: 120  # the whole study fits in one task
    cpus_per_task: 4
    mem_gb: 4  # 0.5 GB a worker, and the stored records
    max_num_timeout: 20  # a task that runs out of time is queued again, and resumes
