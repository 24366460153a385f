# @package _global_
study: {name: table_2, targets: [signal_variance]}
process: variance
scenario: {dist: [z, e, t], rho: [0, 0.8], s: 3}
