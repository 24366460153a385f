# @package _global_
study: {name: table_s12, targets: [signal_variance]}
process: variance
scenario: {dist: [z, e, t], rho: [0, 0.8], s: 15}
