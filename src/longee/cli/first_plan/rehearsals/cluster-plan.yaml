format: 1
title: How large must a cluster trial of help to stop smoking be?
seed: 1

common:
  model: gee
  id: patient
  time: month
  formula: abstinent ~ arm + C(month)
  family: binomial
  contrast: {arm: counselling}
  versus: {arm: usual care}

analyses:                    # the first is the primary
  primary: {cluster: clinic, se: kauermann-carroll, reference: bell-mccaffrey}
  plain sandwich: {cluster: clinic, se: robust, reference: normal}
  ignoring clinics: {}

simulation:
  replicates: 1000
  target_power: 0.8
  design:                    # these values are made up
    subjects: 400
    times: [3, 6, 12]
    family: binomial
    means: {usual care: 0.2, counselling: 0.35}
    correlation: 0.5
    retention: [1, 0.9, 0.8]
    sites: {number: 16, correlation: 0.02, size_cv: 0.4, randomised: site}
    names: {id: patient, time: month, response: abstinent, site: clinic}
  vary:
    subjects: [200, 400, 700]
    sites.number: [16, 30]
