# The measurements are made up: what SWMM gives for impervious 42, width 380, slope 1.6,
# infiltration 7 and storage 1.5, with normal errors of 0.015 m³/s and a gap.
name: catchment
seed: 1
factors:
  - {name: impervious, low: 20, high: 80}       # percent of the area
  - {name: width, low: 100, high: 900}          # of the overland flow, m
  - {name: slope, low: 0.5, high: 4}            # percent
  - {name: infiltration, low: 2, high: 20}      # the soil's final rate, mm/h
  - {name: storage, low: 0.2, high: 4}          # puddles on paved ground, mm
responses: [{name: flow}]                       # its index comes from the measurements
design:
  method: calibration
  targets: measured.csv
  max_scenarios: 50
simulator:
  command: python run_swmm.py model.inp
  templates: [model.inp.template]
  copies: [run_swmm.py]
  extract:
    flow: {column: flow, index: minute}
