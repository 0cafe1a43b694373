format: 1
title: Risks of 0.5 and 0.6 (Diggle, Liang and Zeger, 1994)
alpha: 0.1
analyses:
  primary: {model: gee, id: id, time: time, corr: exchangeable, family: binomial, formula: y ~ arm, term: arm}
simulation:
  replicates: 2000
  target_power: 0.8
  design:
    subjects: 410
    correlation: 0.5
    times: [1, 2, 3]
    family: binomial
    means: {0: 0.5, 1: 0.6}
  vary:
    subjects: [330, 410, 490]
