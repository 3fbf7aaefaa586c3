name: wing
seed: 1
factors:
  - {name: area, low: 150, high: 200}
  - {name: load, low: 2.5, high: 6}
  - {name: gross, low: 1700, high: 2500}
  - {name: aspect, low: 6, high: 10}
  - {name: thickness, low: 0.08, high: 0.18}
  - {name: sweep, low: 0, high: 10}
  - {name: pressure, low: 16, high: 45}
  - {name: taper, low: 0.5, high: 1}
  - {name: fuel, low: 220, high: 300}
  - {name: paint, low: 0.025, high: 0.08}
responses: [{name: weight}]
design: {method: screening, threshold: 25}
