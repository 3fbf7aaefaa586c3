from uuid import uuid4


def test_the_summary_lists_the_front_and_its_reference_point(client, doe):
    name = f"trade-off {uuid4()}"
    objectives = [{"response": "cost", "reference": 77}, {"response": "speed", "goal": "maximize"}]
    experiment = client.create(
        name=name,
        factors=[{"name": "size", "levels": ["small", "wasteful", "large"]}],
        responses=[{"name": "speed"}, {"name": "cost"}],
        design={"method": "pareto", "objectives": objectives},
    )
    results = {"small": (11, 21), "wasteful": (19, 20), "large": (15, 25)}
    experiment.run(
        lambda inputs: dict(zip(("cost", "speed"), results[inputs["size"]], strict=True)),
        quiet=True,
    )
    printed = doe("show", name)
    rows = [line.split() for line in printed.splitlines()]
    assert ["scenario", "cost", "speed", "size"] in rows
    assert [row[1:] for row in rows if row and row[-1] in results] == [
        ["11", "21", "small"],
        ["15", "25", "large"],
    ]
    assert ["cost", "77"] in rows
