"""The `nbiot-gym` command and the work behind it: benchmarks, table builds and figures."""
