format: 1
title: Is a weekly injection no worse than a daily one?
seed: 1

analyses:
  glucose control:
    model: mmrm
    id: patient
    time: week
    formula: hba1c_change ~ arm * C(week)
    contrast: {arm: weekly, week: 26}
    versus: {arm: daily}

hypotheses:
  no worse: {better: lower, margin: 0.3}
  better still: {better: lower}

testing: [no worse, better still]

simulation:
  target_power: 0.9
  design:                    # these values are made up
    subjects: 360
    times: [12, 26]
    means: {daily: [-0.8, -1.0], weekly: [-0.8, -1.05]}
    sd: [0.8, 1.0]
    correlation: 0.7
    retention: [1, 0.9]
    names: {id: patient, time: week, response: hba1c_change}
  vary:
    subjects: [300, 360, 450]
