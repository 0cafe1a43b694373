format: 1
title: Slopes that differ by 0.5 (Diggle, Liang and Zeger, 1994)
alpha: 0.1
analyses:
  primary: {model: gee, id: id, time: time, corr: exchangeable, formula: y ~ arm * time, term: "arm:time"}
simulation:
  replicates: 2000
  target_power: 0.8
  design:
    subjects: 392
    correlation: 0.5
    times: [0, 2, 5]
    means: {0: 0, 1: [0, 1, 2.5]}
    sd: 10
  vary:
    subjects: [320, 392, 470]
