"""The bit-true physical layer, a module per stage. LLRs above zero mean bit 0; SNR is Es/N0 per symbol."""

from nbiot_gym.phy.crc import attach_crc, check_crc
from nbiot_gym.phy.rate_matching import rate_match, rate_recover
from nbiot_gym.phy.simulation import BlerEstimate, simulate_bler
from nbiot_gym.phy.turbo_decoder import turbo_decode
from nbiot_gym.phy.turbo_encoder import turbo_encode

__all__ = [
    "BlerEstimate",
    "attach_crc",
    "check_crc",
    "rate_match",
    "rate_recover",
    "simulate_bler",
    "turbo_decode",
    "turbo_encode",
]
