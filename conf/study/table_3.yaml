# @package _global_
study: {name: table_3, targets: [noise_variance]}
process: variance
scenario: {dist: [z, e, t], rho: [0, 0.8], s: 3}
