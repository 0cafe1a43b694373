format: 1
title: How large must a depression trial with dropout be?
seed: 1

common:
  id: patient
  time: week
  formula: change ~ (baseline + arm) * C(week)
  contrast: {arm: drug, week: 8}
  versus: {arm: placebo}

analyses:                    # the first is the primary
  primary: {model: mmrm}
  weighted: {model: ipw, dropout: ~ C(week) * arm + lag(change)}
  unweighted GEE: {model: gee}

simulation:
  replicates: 1000
  target_power: 0.8
  design:                    # these values are made up
    subjects: 220
    times: [2, 4, 6, 8]
    means: {placebo: [-1.7, -2.8, -4.2, -4.8], drug: [-1.8, -4.2, -6.4, -7.6]}
    sd: [4.4, 5.8, 6.2, 6.7]
    corr: ar1
    correlation: 0.7
    retention: {placebo: [1, 0.92, 0.87, 0.8], drug: [1, 0.85, 0.72, 0.6]}
    selection: 1             # those who do badly leave
    covariates: {baseline: {mean: 18, sd: 4, slope: -0.3}}
    names: {id: patient, time: week, response: change}
  vary:
    subjects: [160, 220, 300]
    selection: [0, 1]
