format: 1
title: Two doses against placebo
seed: 1

analyses:
  symptoms:
    model: mmrm
    id: patient
    time: week
    formula: change ~ (base + arm) * C(week)
    contrast: {arm: high, week: 12}
    versus: {arm: placebo}
    fallback:                # tried in this order, if the fit fails
      - {corr: toeplitz, se: kauermann-carroll}
      - {corr: ar1, equal_variances: true, se: kauermann-carroll}

hypotheses:                  # each is about one analysis's fit
  high dose works: {better: lower}
  low dose works: {contrast: {arm: low, week: 12}, better: lower}
  works early: {contrast: {arm: high, week: [2, 4]}, better: lower}
  arms differ: {joint: arm, at: {week: 12}}

testing:                     # stops at the first step that is not all rejected
  - {hochberg: [high dose works, low dose works]}
  - works early

simulation:
  target_power: 0.9
  power_for: high dose works
  design:                    # these values are made up
    subjects: 360
    times: [2, 4, 8, 12]
    means: {placebo: [-2, -3, -4, -5], low: [-2.5, -4, -5.5, -7], high: [-3, -5, -6.5, -8]}
    sd: [4, 5, 6, 6.5]
    correlation: 0.6
    retention: [1, 0.95, 0.85, 0.8]
    covariates: {base: {mean: 20, sd: 4, slope: -0.3}}
    names: {id: patient, time: week, response: change}
  vary:
    subjects: [300, 360, 450]
