# @package _global_
# One scenario, for overriding and sweeping.
study:
  name: beta
  targets: [beta]
process: coefficient
scenario: {dist: z, q: 1, beta: 0, snr_x: 2, rho: 0, s: 3}
