"""What the dashboard and the report show. The server makes `blocks`, and `static/` draws them.

Each part of an experiment's page is a module with a function `read`: `overview`, `findings`,
`activity`, `runs` and `specification`. `fits/` has the page of a metamodel, and `report.write`
puts the same blocks into one HTML file. All data come through the use cases in `experiments/`.
"""
