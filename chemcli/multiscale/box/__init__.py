"""The default scheme for swimmers: in a plane or a volume, among pillars, and in a flow. Read it in this order.

choice        picks the coarse method or plain swimmers, for each save
checked       the coarse method: an ensemble for its error bars, and two meshes (`macro/box`) for its answer
measured_law  the drift and the diffusion tensor in given surroundings, from a table of teeth
table         that table: which teeth it needs, and interpolation between them (`lattice`)
symmetry      which teeth are one and the same, turned or mirrored
teeth         how long one tooth runs, and v and D from its swimmers
tooth_walk    the kernel of a tooth
unbroken      the swimmers' test of the closure
waiting_law   the measured law, for `kind: closure` and `kind: continuation`
"""
