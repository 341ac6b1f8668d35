"""Plain walkers in a box of one, two or three dimensions, among obstacles and in a flow.

A swimmer is a position and a heading. Its path is a chain of straight steps, each of which ends at an event: a turn,
a kick of rotational diffusion, the end of a tumble, or a wall. Read the modules in this order:

    vectors     three coordinates for sixteen swimmers at once
    blocks      how swimmers are stored
    headings    turns, kicks and tumbles
    walls       the first wall along a straight path
    paths       one step, in still fluid or in a flow
    senses      the signal at a swimmer
    thinned     the kernel for directional swimmers
    flying      the kernel for every other model, on the same `flights` as the line
    scene       a habitat, as those kernels take it
    population  place, advance and count swimmers
    colony      swimmers that divide and die, on the kernels in `branching`
    simulation  windows of time, a field, and sample tracks
    checked     the error estimate of a direct run
    means       just enough swimmers for a tolerance

Plain walkers on a line between reflecting walls are the one case with kernels of its own, in `micro` itself.
"""
