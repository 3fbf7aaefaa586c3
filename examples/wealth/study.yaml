# How fast chance alone makes people unequal, for few coins a head and for many.
name: wealth
seed: 1
factors: [{name: coins, values: [2, 40]}]
responses:
  - {name: gini, index: [0, 5, 10, 25, 50, 100]}
  - {name: final gini, series: gini, statistic: last}
replication: {count: 3}
design: {method: full_factorial}

simulator:
  command: python model.py {coins} {seed}
  extract:
    gini: {column: gini, index: step, file: steps.csv}
