from tests.support import studies


def test_a_plackett_burman_design_leads_to_a_follow_up(api):
    experiment = api.create(factors=studies.unit_factors(10), design={"method": "plackett_burman"})
    experiment.finish(studies.linear({"x3": 2, "x7": -4}), count=12)
    summary = experiment.get("/summary")
    assert [each["factor"] for each in summary["important"]] == ["x7", "x3"]
    assert summary["suggested_fit"]["kind"] == "polynomial"
    follow_up = experiment.post("/follow-ups", {}, 201)
    assert [factor["name"] for factor in follow_up["factors"]] == ["x3", "x7"]
