"""`nbiot-gym plan`: whether a fleet fits a cell, and which settings make it fit. Start at `verdict.py`."""
