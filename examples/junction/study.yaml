# The green times, in seconds, with which drivers lose the least time at a junction in SUMO.
name: junction
seed: 1
factors:
  - {name: main green, type: integer, low: 10, high: 60, nominal: 30}
  - {name: side green, type: integer, low: 5, high: 40, nominal: 30}
responses: [{name: time lost, low: 0}, {name: wait on the side road, low: 0}]
replication: {count: 2, seeds: common}
design: {method: expected_improvement, response: time lost, max_scenarios: 20}

simulator:
  # The first two options keep SUMO from fetching its XML schemas.
  command: >
    sumo -X never --xml-validation.routes never --seed {seed} --no-step-log
    -n junction.net.xml -r traffic.rou.xml -a signals.add.xml --tripinfo-output trips.xml
  templates: [signals.add.xml.template]
  timeout: 60
  extract:
    # A queue that reaches the edge of the map delays departures, and that time is lost too.
    time lost:
      xpath: (sum(//tripinfo/@timeLoss) + sum(//tripinfo/@departDelay)) div count(//tripinfo)
      file: trips.xml
    wait on the side road:
      xpath: //tripinfo[starts-with(@id, "side")]/@waitingTime
      file: trips.xml
      take: mean
