"""What is the same on every carrier: its tones, its coverage levels, its messages, and the grid of coupling losses."""

import numpy as np

TONES = 12
SUBCARRIERS_PER_TONE = 4  # of 3.75 kHz
SUBCARRIERS = TONES * SUBCARRIERS_PER_TONE
LEVELS = 3
MAX_TRANSMISSIONS = 16  # of a block

# A transmission's width. From `ONE_TONE` on it is the action's, where 0 means a release instead.
ONE_SUBCARRIER, ONE_TONE, THREE_TONES = range(3)
WIDTH_SUBCARRIERS = np.array([1, 4, 12, 24, 48])
WIDTH_TONES = -(-WIDTH_SUBCARRIERS // SUBCARRIERS_PER_TONE)
# The (first tone, tones) that a transmission on several can have.
GROUPS = ((0, 3), (3, 3), (6, 3), (9, 3), (0, 6), (6, 6), (0, 12))

# A report's messages in order, each after its grant. RLC's status acknowledges the report, the core network
# accepts it, and the device's status acknowledges that.
_GRANTED = ("msg2", "msg3", "msg4", "data", "status", "accept", "ul status", "release")
MESSAGES = (*(name for one in _GRANTED for name in (f"{one} grant", one)), "ack", "nack", "preambles")
MSG2, MSG3, MSG4, DATA, STATUS, ACCEPT, UL_STATUS, RELEASE = map(MESSAGES.index, _GRANTED)
ACK, NACK, PREAMBLES = range(RELEASE + 1, len(MESSAGES))
GRANT, NEXT = -1, 2  # added to a message, they give its grant and the message after it
ON_UPLINK = (MSG3, DATA, UL_STATUS, ACK, NACK)
MOST_SENDS = 4  # of a message that gets no answer, before the station gives up

# What a station can steer random access with (TS 36.321 7.2, TS 36.331 5.2.1.3 and 6.7.3.1).
ACCESS_CLASSES = 10
BACKOFFS_MS = (0, *(256 * 2**power for power in range(12)))  # by the index in Msg2
LAYOUTS = 8  # of NPRACH
STEP_MS = 2560  # the period of SIB14
STEPS_PER_SIB2 = 16  # its shortest modification period

MAX_COUPLING_LOSS_DB = 180.0
LOSS_STEP_DB = 0.1  # of the tables by coupling loss
LOSS_POINTS = round(MAX_COUPLING_LOSS_DB / LOSS_STEP_DB) + 1
LOSSES_DB = np.arange(LOSS_POINTS) * LOSS_STEP_DB
