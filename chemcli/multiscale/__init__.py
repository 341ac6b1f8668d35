"""The default scheme. Read it in this order, from the config to the flux and on to the verdict.

choice            picks the coarse method or plain walkers, for each save
checked           the coarse method: one solution, a finer one to check it, and their error bars
adaptive          one solution, on a mesh and with steps that adapt
stepper           its time derivative, from the flux vN − DN′ (`macro.fluxes`, `macro.flux_memory`)
transport_law     what the stepper needs to know: v and D in given surroundings
transport         that law, from a table of teeth (`table_axes`, `quadratic_table`)
teeth             how long one tooth runs, and with how many walkers
rates             v and D from its walkers (`growth`), with less noise (`control_variate`)
bursts            running those walkers, on the kernel in `antithetic`
examiner          when unbroken walkers test the answer (`unbroken`)

`moments` serves only `kind: closure`. These words are used throughout:

hazard            ∫γ dt since a walker's last turn. It turns when that reaches a random threshold (`micro.flights`)
run               the time between two turns
look              a record of a walker's displacement and time, taken at a set time or a set total of hazard
replica           one of a tooth's independent sets of walkers, whose spread gives the standard error
member            one copy of the coarse solution, with its own v and D (`ensemble`)
"""
