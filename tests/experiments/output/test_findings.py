import pytest

from nbiot_gym.experiments.output import findings
from nbiot_gym.experiments.output.units import Quantity, rounded_texts


def row(policy, cost, difference, scenario="basement", paired=0.01):
    return {
        "policy": policy,
        "scenario": scenario,
        "mode": "ack",
        "bound": policy == "optimum",
        "cost": cost,
        "cost_ci95": [cost - 0.1, cost + 0.1],
        "versus": "luts",
        "cost_difference": difference,
        "cost_difference_ci95": [difference - paired, difference + paired],
    }


def test_the_winner_is_named_with_its_gain_and_is_never_the_bound():
    (text,) = findings.of_rows(
        [row("luts", 4.0, 0), row("ppo", 3.0, -1.0, paired=0.2), row("optimum", 2.0, -2.0)]
    )
    assert (
        "ppo has the lowest cost of 2 policies, 3.0 times the Shannon limit (95% interval 2.9 to 3.1)" in text
    )
    assert "ppo costs 25% less than luts (20% to 30%)" in text
    assert "The bound optimum costs 2.0 times the Shannon limit;" in text


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([row("luts", 4.0, 0), row("a", 3.0, -1.0), row("b", 3.1, -0.9)], "a and b tie"),
        ([row("luts", 4.0, 0), row("a", 3.95, -0.05)], "a has the lowest"),  # pairing tells them apart
        ([row("luts", 4.0, 0), row("a", 3.7, -0.3, paired=0.4)], "a and luts tie"),
        ([row("luts", 4.0, 0), row("a", 5.0, 1.0)], "luts has the lowest"),
        ([row("luts", 4.0, 0), row("optimum", 2.0, -2.0)], "luts has no rival"),
        ([row("optimum", 2.0, 0)], "Only a bound"),
    ],
)
def test_a_lead_is_claimed_only_where_the_intervals_show_it(rows, expected):
    assert expected in findings.of_rows(rows)[0]


def test_several_leaderboards_open_with_a_count():
    rows = [row("luts", 4.0, 0), row("a", 3.0, -1.0), row("luts", 4.0, 0, "steps"), row("a", 4.0, 0, "steps")]
    assert (
        findings.of_rows(rows)[0]
        == "Of 2 leaderboards, a has the lowest cost in 1 and the lead is tied in 1."
    )


def test_a_higher_value_can_be_the_better():
    rows = [
        {"policy": name, "rate": rate, "rate_ci95": [rate - 1, rate + 1]}
        for name, rate in (("a", 2), ("b", 5))
    ]
    text = findings.ranking(rows, Quantity("rate", "capacity", " a second", highest=True))
    assert text == "b has the highest capacity of 2 policies, 5.0 a second (95% interval 4.0 to 6.0)."


@pytest.mark.parametrize(
    ("value", "interval", "texts"),
    [
        (2.14532, (2.1351, 2.1572), "2.15 2.14 2.16"),
        (29.08, (25.51, 33.21), "29 26 33"),
        (22_209, (21_420, 23_472), "22,000 21,000 23,000"),
        (0.012345, (0, 0.031), "0.012 0.000 0.031"),
        (2.14532, (2.14531, 2.14533), "2.145 2.145 2.145"),
        (100, (100, 100), "100 100 100"),
        (0, (0, 0), "0 0 0"),
    ],
)
def test_a_headline_is_rounded_where_it_becomes_uncertain(value, interval, texts):
    assert rounded_texts(value, interval) == texts.split()


def test_a_share_is_given_in_percent():
    share = Quantity("missed", "share", "%", scale=100)
    assert share.text(0.070312, (0.06212, 0.07861)) == "7.0% (95% interval 6.2% to 7.9%)"
