import pytest

from tests.support import studies
from tests.support.api import Api


@pytest.mark.slow
def test_a_killed_server_carries_on_where_it_was(new_server, database_url):
    server = new_server(database_url).start()
    with server.client() as http:
        unbroken, broken = (Api(http).create(**studies.HYPERBOLA) for _ in range(2))
        unbroken.finish(studies.hyperbola)
        model = unbroken.fit(kind="kriging")
        predicted = model.predict([{"x": 0.777}])
        for _ in range(9):
            run = broken.lease()
            broken.report(run, outputs=studies.hyperbola(run))
        held = broken.lease()

        server.kill()
        server.start()

        assert model.predict([{"x": 0.777}]) == predicted
        assert broken.get(f"/runs/{held['id']}")["status"] == "leased"
        broken.report(held, outputs=studies.hyperbola(held))
        broken.finish(studies.hyperbola)
        assert [(run["inputs"], run["seed"]) for run in broken.runs()] == [
            (run["inputs"], run["seed"]) for run in unbroken.runs()
        ]
