# The cheapest (s, S) policy for a random simulator, by response surface methodology.
name: inventory
seed: 1
factors:
  - {name: reorder level, low: 0, high: 100}
  - {name: spread, low: 5, high: 100}
responses: [{name: cost}]
design:
  method: response_surface
  goal: minimize
  start: {reorder level: 80, spread: 80}
  max_scenarios: 50
replication: {count: 3, seeds: common}
