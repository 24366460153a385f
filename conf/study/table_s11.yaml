# @package _global_
study: {name: table_s11, targets: [beta]}
process: coefficient
scenario: {dist: t, q: 3, beta: 1, snr_x: [2, 1000], rho: [0, 0.8], s: [3, 15]}
