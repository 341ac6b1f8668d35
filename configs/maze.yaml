# E. coli solve a maze by eating its attractant: the gradient that they make leads on into the uneaten corridors.
kind: direct
model: {name: ecoli, s: 20 um/s, rotational_diffusion: 0.06 /s, tumble_duration: 0.14 s}
mesh:
  length: [1 mm, 1 mm]
  n: 40
  inside: >-
    not (0.225 < x < 0.275 and y < 0.75 or 0.475 < x < 0.525 and y > 0.25 or 0.725 < x < 0.775 and y < 0.75
    or x > 0.85 and 0.475 < y < 0.525)
signal: {S: 200}   # µM
field: {diffusion: 800 um^2/s, consumption: 1 /s, half_saturation: 10}
initial: "4*(x < 0.225 and y < 0.25)"
walkers: {count: 4e4}
times: {from: 1 min, to: 10 min, count: 10}
tracks: {count: 8, every: 0.5 s}
seed: 1
