"""The bit-true physical layer, a module per stage. LLRs above zero mean bit 0; SNR is Es/N0 per symbol."""

from nbiot_gym.phy.crc import attach_crc, check_crc
from nbiot_gym.phy.npusch_grant import NpuschGrant
from nbiot_gym.phy.rate_matching import (
    rate_match,
    rate_recover,
    tail_biting_rate_match,
    tail_biting_rate_recover,
)
from nbiot_gym.phy.receiver import Reception, receive_waveform
from nbiot_gym.phy.sc_fdma import SAMPLE_RATE_HZ
from nbiot_gym.phy.scrambling import gold_sequence
from nbiot_gym.phy.simulation import BlerEstimate, simulate_bler
from nbiot_gym.phy.snr_estimation import cramer_rao_bound, data_aided_snr, m2m4_snr
from nbiot_gym.phy.tail_biting import tail_biting_encode
from nbiot_gym.phy.turbo_decoder import turbo_decode
from nbiot_gym.phy.turbo_encoder import turbo_encode
from nbiot_gym.phy.viterbi import viterbi_decode
from nbiot_gym.phy.waveform import apply_channel, generate_waveform, resource_grid

__all__ = [
    "SAMPLE_RATE_HZ",
    "BlerEstimate",
    "NpuschGrant",
    "Reception",
    "apply_channel",
    "attach_crc",
    "check_crc",
    "cramer_rao_bound",
    "data_aided_snr",
    "generate_waveform",
    "gold_sequence",
    "m2m4_snr",
    "rate_match",
    "rate_recover",
    "receive_waveform",
    "resource_grid",
    "simulate_bler",
    "tail_biting_encode",
    "tail_biting_rate_match",
    "tail_biting_rate_recover",
    "turbo_decode",
    "turbo_encode",
    "viterbi_decode",
]
