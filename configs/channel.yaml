# E. coli swim in a channel 1 mm long, along which methyl-aspartate rises threefold.
# Gradients in a channel; about 2 s.
kind: coarse
model: {name: ecoli, s: 20 um/s, rotational_diffusion: 0.06 /s}
signal: {S: "100 + 200*x"}   # in µM, with x in mm
mesh: {length: [1 mm, 0.5 mm, 100 um], n: [50, 1, 1]}
walkers: {count: 1e6}
times: [30 s, 2 min, 10 min]
seed: 1
