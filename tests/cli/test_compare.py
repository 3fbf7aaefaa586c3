import random
import re


def cost(rate, seed):
    return 40 * (rate - 0.3) ** 2 + random.Random(f"{rate} {seed}").gauss(0, 0.2)


def test_the_leaders_of_a_study_are_compared_and_shown_as_a_ranking(doe, client):
    earlier = client.create(
        seed=1,
        factors=[{"name": "rate", "low": 0, "high": 1}],
        design={"method": "full_factorial", "levels": 5},
        replication={"count": 2},
    )
    earlier.run(cost, quiet=True)
    printed = doe("follow-up", earlier.id, "--compare", "3", "--indifference", "0.5")
    later = re.search(r"Created (\S+) \(compare\), which compares 3 alternatives", printed)[1]
    assert "There are no results yet" in doe("show", later)
    client.experiment(later).run(cost, quiet=True)
    shown = doe("show", later)
    assert re.search(r"^ scenario 2 +best +10 ", shown, re.MULTILINE)
    assert re.search(r"^ rate +0.25", shown, re.MULTILINE)
    both = doe("follow-up", earlier.id, "--compare", "3", "--max-scenarios", "9", status=1)
    assert "not for a comparison" in both
