"""`ppo-general`: an agent for every scenario, which learns a channel's statistics as it goes.

An observation passes through `clues` (what the last transmission showed), `tracker` (a recurrent network that
keeps quantiles of the SNR) and `decision` (the features of PPO's network, and what its choices mean). All three
are pure functions whose `xp` is NumPy or torch, so play, training and export run the same code. Stored agents
depend on them exactly: a change needs a new format version.
"""
