"""Checks of the physical layer: BLER curves, conformance, repetitions, the SNR estimators, the cost of int8."""
