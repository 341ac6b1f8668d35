"""The kinetic method: the density p(x, e, y, t), resolved over the heading e and the internal state y.

Whatever rules a cell has, a large population of such cells obeys their kinetic equation

    ∂p/∂t + ∇·((s e + u) p) + ∇_y·(f p) = (T − 1)(γ p) + D_r Δ_e p + b ⟨p⟩ − d p.

Here s is the speed, u the flow, f the dynamics of the state, γ the turning rate, T a turn, D_r the rotational
diffusivity, b and d the rates of birth and death, and ⟨p⟩ the mean over headings. The paper's (NJ) is its simplest
case. No macroscopic limit is taken: p is expanded in a few modes of e and a few nodes of y, and more are added until
the density stops changing. Read in this order:

    levels      a level of closure: how many modes and nodes are kept
    headings    the modes of the heading
    states      the nodes of the internal state
    turning     the part of the equation that acts at one place, and is stiff
    mesh        derivatives in space; `mirrors` halves a symmetric domain
    tiles       how arrays and matrices are laid out for SIMD
    kernels     the time step
    equation    all those parts, assembled for one mesh and one level
    local_rules and surroundings: the terms that change with the signal, the flow and growth
    solution    steps through time, in `intervals`, with a chemical `field` and growth
    grading     narrow cells at a front, and wide ones elsewhere; `interpolation` moves a solution onto them
    solutions   several of those, at different levels and on the different `meshes`
    combination the answer that they give together, and its errors
    hierarchy   what to refine next
    observables the flux and the internal state, for the result; `transport` adds the drift and the diffusivity
"""
