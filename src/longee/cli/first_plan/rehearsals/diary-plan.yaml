format: 1
title: How often should a diary trial test for drug use?
seed: 1

common:
  id: subject
  time: day
  formula: use ~ arm
  contrast: {arm: treated}
  versus: {arm: control}

analyses:                    # the first is the primary
  corrected: {model: misreport, test: urine, window: 3}
  reports as given: {model: gee, family: binomial}

simulation:
  replicates: 1000
  target_power: 0.8
  design:                    # these values are made up
    subjects: 140
    times: {days: 56}
    family: binomial
    means: {control: 0.3, treated: 0.23}
    correlation: 0.1
    misreport: {false_positive: 0.02, false_negative: 0.35, window: 3, test_every: 7, missed_tests: 0.1}
    names: {id: subject, time: day, response: use, test: urine}
  vary:
    subjects: [100, 160, 240]
    misreport.test_every: [3, 7, 28]
