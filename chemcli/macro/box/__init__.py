"""The density's equation in a box of any dimension, among obstacles and in a flow:

    N_t + ∇·((u + v) N − D ∇N) = (b − d) N.

The flow u is given. The drift v and the tensor D come from a law, which may be measured or known. Read in this order:

    law         what a law is asked, and what it answers
    known_law   the drift–diffusion limit, for `kind: pde` and for reported errors
    meshes      a sequence of ever finer meshes, on `domain/control_volumes.py`; `round_meshes` for a round plate
    sampling    the initial density, the signal and the flow on one of them
    fluxes      the flux through each face
    sources     birth and death
    equations   the time derivative of the density, and of a field
    linear      the sparse systems of an implicit step
    step        one such step; `field_step` for the field
    solution    steps through time
    converged   solutions on two meshes, and the error that they show
    stepper     the same equations, for modes and branches of steady states
"""
