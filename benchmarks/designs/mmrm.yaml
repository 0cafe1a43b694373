format: 1
title: An MMRM at the last of four visits (Lu, Luo and Chen, 2008)
analyses:
  primary: {model: mmrm, id: id, time: time, formula: y ~ arm * C(time), contrast: {arm: 1, time: 4}, versus: {arm: 0}}
simulation:
  replicates: 2000
  design:
    subjects: 174
    times: [1, 2, 3, 4]
    means: {0: 0, 1: 0.5}
    sd: 1
    correlation: 0.25
    retention: [1, 0.9, 0.8, 0.7]
