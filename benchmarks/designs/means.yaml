format: 1
title: Means that differ by 0.3 SD (Diggle, Liang and Zeger, 1994)
alpha: 0.1
analyses:
  primary: {model: gee, id: id, time: time, corr: exchangeable, formula: y ~ arm, term: arm}
simulation:
  replicates: 2000
  target_power: 0.8
  design:
    subjects: 184
    correlation: 0.5
    times: [1, 2, 3]
    means: {0: 0, 1: 0.3}
    sd: 1
  vary:
    subjects: [150, 184, 220]
