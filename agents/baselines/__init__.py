"""The policies that a learned agent has to beat. Each lists in `search` the values that `nbiot-gym tune` tries."""
