"""The cell's dynamics, as compiled functions. Times are whole milliseconds, and an end is exclusive.

`state` holds the records, `downlink` and `uplink` book the carrier, `traffic` draws the reports, `access` runs
random access, `connection` sends data through the HARQ kernels of `NPUSCH-v0`, and `clock` moves time on from
one decision to the next. `inspection` shows the reports to code outside.
"""
