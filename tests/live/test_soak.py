from copy import copy, deepcopy

from benchmarks import soak


def test_a_week_of_the_soak_passes_and_each_check_can_fail(tmp_path):
    outcome = soak.run(7, tmp_path)
    assert soak.failures(outcome) == []

    def failures_if(spoil):
        spoiled = copy(outcome)
        spoiled.summaries = deepcopy(outcome.summaries)
        spoil(spoiled.summaries["Kafka"])
        return " ".join(soak.failures(spoiled))

    def add_an_alert(summary):
        summary["alerts"].append(summary["alerts"][0] | {"rule": "other", "state": "firing"})

    assert "differ in damage" in failures_if(
        lambda s: s["sections"][0].update(damage=s["sections"][0]["damage"] * 1.000001)
    )
    assert "passages for the" in failures_if(lambda summary: summary["sections"][0].update(passages=1))
    assert "did not fire" in failures_if(lambda summary: summary["alerts"].clear())
    assert "for no planted event" in failures_if(add_an_alert)
    assert "where serve has" in failures_if(lambda summary: summary["alerts"][0].update(time="2025-03-03T00:00:00Z"))
    outcome.sizes = {day / 2: {"level": 100 - 1 / day, "leaking checkpoints": 100 + 2 * day} for day in range(1, 15)}
    assert [text.partition(":")[0] for text in soak.growths(outcome)] == ["leaking checkpoints"]
