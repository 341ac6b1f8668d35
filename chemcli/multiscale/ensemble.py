"""The copies of a coarse solution that run side by side, so that its errors grow as the solution itself does.

A state has the shape (members, rows, cells). Member 0 is the answer. Each of the next has the v and D of one replica
of the teeth, drawn in toward the mean until it is one standard error away, so their spread is the answer's noise. The
last has the diffusivity of a profile that is held still (`macro.flux_memory`), and so shows an error of the closure.
"""

REPLICAS = 16  # independent sets of walkers in each tooth
MEMBERS = 2 + REPLICAS
MEAN = 0
NOISY = slice(1, -1)
HELD_STILL = -1
