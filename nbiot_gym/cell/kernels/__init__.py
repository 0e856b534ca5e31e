"""The cell's dynamics, as compiled functions. Times are whole milliseconds, and an end is exclusive.

A report goes through three procedures: `random_access`, `connection` and `release`. Each sends `messages`, which
are booked on the `downlink` and the `uplink`, and there and then succeed or fail. `clock` moves time on from one
decision to the next, through the alarms and the `queues`.

`state` holds the records, `traffic` draws the reports, `power` tells how loud a device is and what the station
hears of that, and `device` keeps a report's fate and energy. `inspection` shows the reports to code outside.
`rule` can take the policy's place, so that whole episodes run without Python. `steering` then lets a policy set
`barring`, the backoff and the layout of `nprach`.
"""
