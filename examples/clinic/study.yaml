# Which staffing of a walk-in clinic is the cheapest, to within 50 a day?
name: clinic
seed: 1
factors:
  - {name: nurses, values: [2, 3, 4], nominal: 2}
  - {name: doctors, values: [2, 3, 4], nominal: 2}
  - {name: queue, levels: [arrival, shortest], nominal: arrival}
responses: [{name: cost}, {name: overtime}]
design:
  method: compare
  response: cost
  indifference: 50
  side_conditions: [{response: overtime, high: 60}]
  baseline: today
  alternatives:
    - {name: today, inputs: {}}
    - {name: short visits first, inputs: {queue: shortest}}
    - {name: third nurse, inputs: {nurses: 3}}
    - {name: third doctor, inputs: {doctors: 3}}
    - {name: "doctor, short first", inputs: {doctors: 3, queue: shortest}}
    - {name: both, inputs: {nurses: 3, doctors: 3}}
    - {name: "both, short first", inputs: {nurses: 3, doctors: 3, queue: shortest}}
replication: {seeds: common}
