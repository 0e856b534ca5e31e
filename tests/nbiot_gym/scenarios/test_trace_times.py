import math

import pytest
from helpers import advised, make

from nbiot_gym import InputError, Scenario


def on_clock(trace, **fields):
    scenario = Scenario(snr_trace=trace, trace_clock=True, **fields)
    return scenario.trace_db.tolist(), scenario.trace_lasts_ms.tolist()


@pytest.mark.parametrize(
    "text",
    [
        "time_s,snr|10,1|10.5,2|12,3",
        "elapsed ms;SINR (dB)|0;1,0|500;2,0|2000;3,0",
        "timestamp,snr|2024-03-01 23:59:59,1|2024-03-01 23:59:59.5,2|2024-03-02 00:00:01,3",
        "date,time,snr|2024-03-01,23:59:59.0,1|2024-03-01,23:59:59.5,2|2024-03-02,00:00:01.0,3",
        "time,snr|1709337599.1,1|1709337599.6,2|1709337601.1,3",
    ],
)
def test_a_row_holds_until_the_next_and_the_last_for_the_median_step(log, text):
    assert on_clock(log(text)) == ([1, 2, 3], [500, 1500, 1000])


def test_the_snrs_unit_and_scale_leave_the_times_alone(log):
    trace = {"file": log("time_ms,snr|0,10|40,20"), "scale": 0.5, "unit": "0.1db"}
    assert on_clock(trace) == ([0.5, 1], [40, 40])


def test_rows_that_are_sorted_skipped_or_cut_keep_their_times(log):
    with pytest.warns(UserWarning, match="sorted by time"):
        assert on_clock(log("time_s,snr|3,3|1,2|0,1")) == ([1, 2, 3], [1000, 2000, 1500])
    with pytest.warns(UserWarning, match="gaps are skipped"):
        assert on_clock(log("time_s,snr|0,1|1,|3,3|4,4"), trace_gaps="skip") == (
            [1, 3, 4],
            [3000, 1000, 2000],
        )
    assert on_clock(log("time_s,snr|0,1|1,2|3,3|7,4"), trace_part="test", trace_split=0.5) == (
        [3, 4],
        [4000, 2000],
    )
    with pytest.warns(UserWarning, match="share a time|time of the row before"):
        assert on_clock(log("time_s,snr|0,1|0,2|1,3")) == ([2, 3], [1000, 1000])


@pytest.mark.parametrize(
    ("text", "step_ms"),
    [
        ("moment,snr|0,1|2,2", 2000),
        ("time,snr|1709337599000,1|1709337599250,2", 250),
        ("start time,end time,snr|0,1,1|3,5,2", 3000),
    ],
)
def test_times_in_doubt_are_refused_with_the_keys_that_settle_them(log, text, step_ms):
    assert on_clock(advised(on_clock, log(text))) == ([1, 2], [step_ms, step_ms])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("snr|1|2", "no times, which trace_clock needs. Add a column such as time_s"),
        ("time_s,snr|0,1|,2|2,3", "row 3.*is no time"),
        ("time_s,snr|5,1", "two times or more"),
        ("time_us,snr|0,1|1,2", "0.001 ms apart"),
    ],
)
def test_a_trace_without_usable_times_is_refused(log, text, message):
    with pytest.raises(InputError, match=message):
        make(snr_trace=log(text), trace_clock=True)


def test_a_pause_that_fills_the_trace_gives_a_warning(log):
    with pytest.warns(UserWarning, match="row 4: it holds for 86,398 s"):
        on_clock(log("time_s,snr|0,1|1,2|2,3|86400,4|86401,5"))


def test_the_keys_of_the_times_need_the_clock(log):
    with pytest.raises(InputError, match="time_unit has no effect, since trace_clock is off"):
        make(snr_trace={"file": log("time,snr|0,1|1,2"), "time_unit": "ms"})


def test_a_slow_policy_sees_more_of_a_trace_and_is_told_when_it_repeats(log):
    trace = log("time_s,snr|" + "|".join(f"{second},{second}" for second in range(20)))
    env = make(scenario="awgn", snr_trace=trace, trace_clock=True)
    env.reset(seed=0)
    assert [env.step([5, 0])[-1]["snr_db"] for _ in range(20)] == [0] * 20
    energy = (
        0.111 + sum(10 ** (second / 10) for second in range(1, 12)) + 0.689 * 10**1.2
    )  # 0.889 to 12.689 s
    assert env.step([0, 7])[-1]["snr_db"] == pytest.approx(10 * math.log10(energy / 11.8))
    with pytest.warns(UserWarning, match="outlasted its 20.0 s"):
        env.step([0, 7])
    assert env.step([5, 0])[-1]["snr_db"] == 4


def test_a_traces_times_are_part_of_what_describes_it(tmp_path):
    def described(step_s):
        (folder := tmp_path / str(step_s)).mkdir()
        (folder / "log.csv").write_text(f"time_s,snr\n0,1\n{step_s},2\n")
        return Scenario(snr_trace=folder / "log.csv", trace_clock=True).describe()

    assert described(1) != described(2)
