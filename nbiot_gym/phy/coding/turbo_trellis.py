"""Max-log-MAP on the constituent code's 8-state trellis, for all lanes at once.

A state is 4 s1 + 2 s2 + s3. A branch scores the LLR of each of its bits that is 0. The two precisions differ only
in the constants that they take off all scores and all metrics, which change no path's rank.

In int16 nothing is lost. With inputs within 255 and extrinsics within 767, a step moves a metric by at most
1,277, and any state is 3 steps from any other. Metrics made relative to state 0 every 8 steps therefore keep
every sum below 21 * 1,277, inside int16.

In int8 sums saturate, which must befall only unlikely paths. So the best branch of a step scores 0, and metrics
can only fall. The best one falls slowly, and every 8 steps it is lifted back to 63: two of those still fit int8.
"""

from nbiot_gym.phy.coding.lanes import Lanes, Rows, filled, lane_bits, larger, load, plus, store
from nbiot_gym.utils.jit import inline

States = tuple[Lanes, ...]

STATES = 8
WINDOW = 8  # steps between normalisations; divides every block size
_UNREACHABLE = -8192
_INT8_BEST = 63
_INT8_UNREACHABLE = -128


@inline
def at_either_end(like: Lanes) -> States:
    """The metrics where the encoder is known to be in state 0, as vectors of the same kind as `like`."""
    near, far = (_INT8_BEST, _INT8_UNREACHABLE) if lane_bits(like) == 8 else (0, _UNREACHABLE)
    other = filled(like, far)
    return filled(like, near), other, other, other, other, other, other, other


@inline
def _best(m: States) -> Lanes:
    low = larger(larger(m[0], m[1]), larger(m[2], m[3]))
    return larger(low, larger(larger(m[4], m[5]), larger(m[6], m[7])))


@inline
def relative(m: States) -> States:
    """The metrics less a constant that keeps them in range."""
    by = _best(m) - _INT8_BEST if lane_bits(m[0]) == 8 else m[0]
    return m[0] - by, m[1] - by, m[2] - by, m[3] - by, m[4] - by, m[5] - by, m[6] - by, m[7] - by


@inline
def save_states(rows: Rows, step: int, m: States) -> None:
    """Keep the metrics as entry `step` of `rows`, (8 entries, lanes)."""
    for state in range(STATES):
        store(rows, STATES * step + state, m[state])


@inline
def load_states(rows: Rows, step: int) -> States:
    """The metrics that `save_states` kept as entry `step`."""
    at = STATES * step
    low = load(rows, at), load(rows, at + 1), load(rows, at + 2), load(rows, at + 3)
    return low + (load(rows, at + 4), load(rows, at + 5), load(rows, at + 6), load(rows, at + 7))  # noqa: RUF005


@inline
def _scores(bit: Lanes, parity: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The scores of the branches whose input and parity bit are 00, 01, 10 and 11."""
    s11 = filled(bit, 0)
    if lane_bits(bit) == 8:
        s11 = plus(s11 - larger(bit, 0), s11 - larger(parity, 0))
    s01, s10 = plus(s11, bit), plus(s11, parity)
    return plus(s01, parity), s01, s10, s11


@inline
def forward(a: States, bit: Lanes, parity: Lanes) -> States:
    """The forward metrics one step later, given the LLRs of that step's input and parity bit."""
    s00, s01, s10, s11 = _scores(bit, parity)
    return (
        larger(a[0] + s00, a[1] + s11),
        larger(a[2] + s10, a[3] + s01),
        larger(a[4] + s01, a[5] + s10),
        larger(a[6] + s11, a[7] + s00),
        larger(a[0] + s11, a[1] + s00),
        larger(a[2] + s01, a[3] + s10),
        larger(a[4] + s10, a[5] + s01),
        larger(a[6] + s00, a[7] + s11),
    )


@inline
def branches(b: States, bit: Lanes, parity: Lanes) -> tuple[States, States]:
    """From each state, the best score to the end of the block if the input is 0, and if it is 1."""
    s00, s01, s10, s11 = _scores(bit, parity)
    return (
        (b[0] + s00, b[4] + s00, b[5] + s01, b[1] + s01, b[2] + s01, b[6] + s01, b[7] + s00, b[3] + s00),
        (b[4] + s11, b[0] + s11, b[1] + s10, b[5] + s10, b[6] + s10, b[2] + s10, b[3] + s11, b[7] + s11),
    )


@inline
def backward(zero: States, one: States) -> States:
    """The backward metrics one step earlier: of each state, the better of its two `branches`."""
    return (
        larger(zero[0], one[0]),
        larger(zero[1], one[1]),
        larger(zero[2], one[2]),
        larger(zero[3], one[3]),
        larger(zero[4], one[4]),
        larger(zero[5], one[5]),
        larger(zero[6], one[6]),
        larger(zero[7], one[7]),
    )


@inline
def best_path(a: States, b: States) -> Lanes:
    """The best score of a whole path: the largest sum of a state's forward and backward metric."""
    low = larger(larger(a[0] + b[0], a[1] + b[1]), larger(a[2] + b[2], a[3] + b[3]))
    return larger(low, larger(larger(a[4] + b[4], a[5] + b[5]), larger(a[6] + b[6], a[7] + b[7])))
