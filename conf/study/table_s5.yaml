# @package _global_
study: {name: table_s5, targets: [beta]}
process: coefficient
scenario: {dist: e, q: 3, beta: 0, snr_x: [2, 1000], rho: [0, 0.8], s: [3, 15]}
