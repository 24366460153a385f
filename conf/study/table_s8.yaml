# @package _global_
study: {name: table_s8, targets: [beta]}
process: coefficient
scenario: {dist: t, q: 1, beta: 0, snr_x: [2, 1000], rho: [0, 0.8], s: [3, 15]}
