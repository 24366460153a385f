# @package _global_
# One scenario, for overriding and sweeping.
study:
  name: variance
  targets: [signal_variance, noise_variance]
process: variance
scenario: {dist: z, rho: 0, s: 3}
