# @package _global_
study: {name: clustered, targets: [beta]}
process: clustered
methods: [double_selection, ew_joint]
scenario: {clusters: [20, 50], columns: [10, 500], x_share: [0.5, 1]}
