"""The control channels, on the coding, fading and receivers of the data: NPDCCH, NPRACH and the ACK."""
