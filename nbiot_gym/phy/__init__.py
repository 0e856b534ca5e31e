"""The bit-true physical layer, a module per stage. LLRs above zero mean bit 0; SNR is Es/N0 per symbol."""

from nbiot_gym.luts import Link
from nbiot_gym.phy.coding.crc import CRC_BITS, attach_crc, check_crc
from nbiot_gym.phy.coding.rate_matching import (
    rate_match,
    rate_recover,
    tail_biting_rate_match,
    tail_biting_rate_recover,
)
from nbiot_gym.phy.coding.scrambling import gold_sequence
from nbiot_gym.phy.coding.tail_biting import tail_biting_encode
from nbiot_gym.phy.coding.turbo_decoder import turbo_decode
from nbiot_gym.phy.coding.turbo_encoder import turbo_encode
from nbiot_gym.phy.coding.viterbi import viterbi_decode
from nbiot_gym.phy.control.ack import AckGrant, ack_waveform, receive_ack
from nbiot_gym.phy.control.dci import DciN0, DciN1
from nbiot_gym.phy.control.npdcch import NpdcchCandidate, npdcch_grid, receive_npdcch
from nbiot_gym.phy.control.nprach import NprachResource, nprach_subcarriers, nprach_waveform
from nbiot_gym.phy.control.nprach_detector import Preamble, detect_nprach
from nbiot_gym.phy.control.simulation import (
    DetectionEstimate,
    MissEstimate,
    simulate_ack,
    simulate_npdcch,
    simulate_nprach,
)
from nbiot_gym.phy.receiver.npusch import Reception, receive_waveform
from nbiot_gym.phy.receiver.snr_estimation import cramer_rao_bound, data_aided_snr, m2m4_snr
from nbiot_gym.phy.simulation.bler import BlerEstimate, simulate_bler
from nbiot_gym.phy.waveform.npusch_grant import NpuschGrant
from nbiot_gym.phy.waveform.sc_fdma import SAMPLE_RATE_HZ
from nbiot_gym.phy.waveform.transmitter import apply_channel, data_symbols, generate_waveform, resource_grid

__all__ = [
    "CRC_BITS",
    "SAMPLE_RATE_HZ",
    "AckGrant",
    "BlerEstimate",
    "DciN0",
    "DciN1",
    "DetectionEstimate",
    "Link",
    "MissEstimate",
    "NpdcchCandidate",
    "NprachResource",
    "NpuschGrant",
    "Preamble",
    "Reception",
    "ack_waveform",
    "apply_channel",
    "attach_crc",
    "check_crc",
    "cramer_rao_bound",
    "data_aided_snr",
    "data_symbols",
    "detect_nprach",
    "generate_waveform",
    "gold_sequence",
    "m2m4_snr",
    "npdcch_grid",
    "nprach_subcarriers",
    "nprach_waveform",
    "rate_match",
    "rate_recover",
    "receive_ack",
    "receive_npdcch",
    "receive_waveform",
    "resource_grid",
    "simulate_ack",
    "simulate_bler",
    "simulate_npdcch",
    "simulate_nprach",
    "tail_biting_encode",
    "tail_biting_rate_match",
    "tail_biting_rate_recover",
    "turbo_decode",
    "turbo_encode",
    "viterbi_decode",
]
