name: filter
seed: 1
factors:  # in kΩ and nF
  - {name: r1, distribution: {kind: normal, mean: 10, std_dev: 0.1}}
  - {name: r2, distribution: {kind: normal, mean: 10, std_dev: 0.1}}
  - {name: r3, distribution: {kind: normal, mean: 10, std_dev: 0.1}}
  - {name: r4, distribution: {kind: normal, mean: 15, std_dev: 0.15}}
  - {name: c1, distribution: {kind: normal, mean: 10, std_dev: 0.3}}
  - {name: c2, distribution: {kind: normal, mean: 10, std_dev: 0.3}}
correlations:  # the capacitors come from one reel
  - {factors: [c1, c2], rank_correlation: 0.8}
responses: [{name: peak}]  # in dB; 14.3 with exact parts
design: {method: failure_probability, above: 18}
simulator:
  command: ngspice --batch --no-spiceinit filter.cir
  templates: [filter.cir.template]
  extract:
    peak: {regex: '^peak\s*=\s*(\S+)'}
