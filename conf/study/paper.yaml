# @package _global_
# The whole grid: 96 scenarios for beta and 12 for the variances.
study:
  name: paper
  targets: [beta, signal_variance, noise_variance]
process: [coefficient, variance]
scenario:
  dist: [z, e, t]
  q: [1, 3]
  beta: [0, 1]
  snr_x: [2, 1000]
  rho: [0, 0.8]
  s: [3, 15]
