# The study as the paper describes it, with sound rivals. docs/reference/methods.md explains each switch.
defaults:
  - stated
  - _self_
name: corrected
decay_rule: difference  # which also satisfies the paper's inequality
oracle_quantile: t
noise_divisor: n-u  # as a remark in the paper advises
