"""What a command's rows show, in words."""

from collections import Counter
from collections.abc import Sequence

from nbiot_gym.experiments.output.rows import Row, board_title, by_board, column
from nbiot_gym.experiments.output.units import Quantity, rounded_texts

COST = Quantity("cost", "cost", " times the Shannon limit")
_TIME = Quantity("delivered_block_ms", "time a delivered block", " ms")


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _differ(one: Row, other: Row, metric: str) -> bool:
    """By their paired difference if the rows hold it, since that is sharper; else by their own intervals."""
    for row, reference in ((one, other), (other, one)):
        versus = row.get(f"{metric}_versus", row.get("versus"))
        if versus == reference["policy"] and (paired := row.get(f"{metric}_difference_ci95")):
            return bool(paired[0] > 0 or paired[1] < 0)
    (low, high), (other_low, other_high) = one[f"{metric}_ci95"], other[f"{metric}_ci95"]
    return bool(high < other_low or other_high < low)


def leaders(rows: Sequence[Row], metric: str, highest: bool = False) -> list[Row]:
    """The best row of one leaderboard, then those that tie with it. A bound never leads."""
    rivals = sorted(
        (row for row in rows if not row.get("bound")), key=lambda row: row[metric], reverse=highest
    )
    return rivals[:1] + [row for row in rivals[1:] if not _differ(rivals[0], row, metric)]


def _measured(row: Row, quantity: Quantity) -> str:
    return quantity.text(row[quantity.column], row[f"{quantity.column}_ci95"])


def _lead(rows: Sequence[Row], leading: Sequence[Row], quantity: Quantity) -> str:
    best, value = leading[0]["policy"], _measured(leading[0], quantity)
    superlative = f"the {'highest' if quantity.highest else 'lowest'} {quantity.noun}"
    if len(leading) > 1:
        return (
            f"{_listed([row['policy'] for row in leading])} tie for {superlative}: the 95% intervals do not "
            f"tell the first from the rest. That of {best} is {value}."
        )
    rivals = sum(not row.get("bound") for row in rows)
    if rivals == 1:
        return f"{best} has no rival here. Its {quantity.noun} is {value}."
    return f"{best} has {superlative} of {rivals} policies, {value}."


def ranking(rows: Sequence[Row], quantity: Quantity) -> str:
    """Who leads one leaderboard, and where each other study over seeds stands."""
    leading = leaders(rows, quantity.column, quantity.highest)
    if not leading:
        return "Only a bound was scored."
    studies = [
        f"The {quantity.noun} of {row['policy']} is {_measured(row, quantity)}."
        for row in rows
        if row.get("runs", 1) > 1 and row is not leading[0]
    ]
    return " ".join([_lead(rows, leading, quantity), *studies])


def _against_reference(best: Row) -> str:
    low, high = best["cost_difference_ci95"]
    if low <= 0 <= high:
        return f"{best['policy']} ties with {best['versus']}."
    percent = 100 / (best["cost"] - best["cost_difference"])
    ends = sorted([percent * abs(low), percent * abs(high)])
    gap, least, most = rounded_texts(percent * abs(best["cost_difference"]), ends)
    return (
        f"On the same episodes, {best['policy']} costs {gap}% "
        f"{'less' if high < 0 else 'more'} than {best['versus']} ({least}% to {most}%)."
    )


def _of_bound(row: Row) -> str:
    cost, _, _ = rounded_texts(row["cost"], row["cost_ci95"])
    return (
        f"The bound {row['policy']} costs {cost}{COST.unit}; it reads the true SNR, so it does not compete."
    )


def in_time(rows: Sequence[Row]) -> list[Row]:
    """The rows that a benchmark has compared by their time, and that delivered anything."""
    return [row for row in rows if f"{_TIME.column}_ci95" in row and row[_TIME.column] is not None]


def _of_board(rows: Sequence[Row]) -> str:
    if timed := in_time(rows):
        caveat = "A baseline that is tuned for the time costs more than it need, so the costs below are no fair match."
        return f"On {board_title(rows)}: {ranking(timed, _TIME)} {caveat}"
    sentences = [ranking(rows, COST)]
    leading = leaders(rows, "cost")
    if leading and all(row["policy"] != row["versus"] for row in leading):
        sentences.append(_against_reference(leading[0]))
    sentences += [_of_bound(row) for row in rows if row["bound"]]
    return f"On {board_title(rows)}: {' '.join(sentences)}"


def of_costs(rows: Sequence[Row]) -> list[str]:
    """A paragraph for each leaderboard; before those, if there are several, a count of who leads them."""
    boards = list(by_board(rows).values())
    paragraphs = [_of_board(own) for own in boards]
    by_cost = [own for own in boards if not in_time(own)]
    contests = [leaders(own, "cost") for own in by_cost if sum(not row["bound"] for row in own) > 1]
    if len(contests) > 1:
        wins = Counter(leading[0]["policy"] for leading in contests if len(leading) == 1)
        parts = [f"{policy} has the lowest cost in {count}" for policy, count in wins.most_common()]
        if ties := len(contests) - wins.total():
            parts.append(f"the lead is tied in {ties}")
        paragraphs.insert(0, f"Of {len(contests)} leaderboards, {_listed(parts)}.")
    return paragraphs


def of_rows(rows: Sequence[Row]) -> list[str]:
    """The paragraphs for a benchmark, the paper's claims or the cost of estimation; none for other rows."""
    names = rows[0] if rows else ()
    if "cost_difference" in names:
        return of_costs(rows)
    if "holds" in names:
        failed = [f"Does not hold: {row['claim']}" for row in rows if not row["holds"]]
        return [f"{len(rows) - len(failed)} of the paper's {len(rows)} claims hold.", *failed]
    if "cost_db" in names:
        costs_db = column(rows, "cost_db")
        return [
            f"Estimating the channel from pilots changes the SNR that a block needs by {costs_db.min():+.2f} to "
            f"{costs_db.max():+.2f} dB against the paper's receiver, depending on the repetitions."
        ]
    return []
