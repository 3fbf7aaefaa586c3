# Which of twelve values decide an amplifier's gain (dB), bandwidth (MHz) and power (mW)?
name: amplifier
seed: 1
factors:
  - {name: rc, low: 2, high: 5}        # kΩ
  - {name: re, low: 20, high: 200}     # Ω
  - {name: rf, low: 1, high: 5}        # kΩ
  - {name: load, low: 8, high: 12}     # kΩ
  - {name: cin, low: 1, high: 10}      # µF
  - {name: ce, low: 47, high: 220}     # µF
  - {name: cout, low: 1, high: 10}     # µF
  - {name: cload, low: 10, high: 20}   # pF
  - {name: stray, low: 1, high: 2}     # pF
  - {name: beta, low: 180, high: 220}
  - {name: early, low: 80, high: 120}  # V
  - {name: rb, low: 10, high: 30}      # Ω
constants: {tf: 0.4}                   # ns
design: {method: screening, threshold: {gain: 1, bandwidth: 0.5, power: 3}}

simulator:
  command: ngspice --batch --no-spiceinit amplifier.cir
  templates: [amplifier.cir.template]
  delimiters: "<< >>"  # SPICE has braces of its own
  timeout: 20
  extract:
    gain: {regex: '^gain\s*=\s*(\S+)'}
    bandwidth: {regex: '^bandwidth = (\S+)'}
    power: {regex: '^power = (\S+)'}
