"""Policies for `Access-v0`: constant settings, a rule, and the trained agent. The last two share one `backlog`."""
