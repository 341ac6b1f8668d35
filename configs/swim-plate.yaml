# A swim plate: E. coli grow from a drop, and spread as a ring for ten hours.
# Gradients that the cells make; about 30 s.
# Draw it with: chemcli plot runs/swim-plate.h5 -o ring.gif
kind: coarse
model: {name: ecoli, s: 12 um/s, rotational_diffusion: 0.06 /s}   # slowed as by soft agar, to a diffusivity of 100 µm²/s
mesh:
  length: [9 cm, 9 cm]
  n: 180
  inside: "(x - 4.5)^2 + (y - 4.5)^2 < 4.5^2"   # x and y are in cm
signal: {S: 100}   # µM
field: {diffusion: 800 um^2/s, consumption: 770 /h, half_saturation: 10}
initial: "0.1*exp(-((x - 4.5)^2 + (y - 4.5)^2)/0.2^2)"   # optical density
growth: {birth: 0.69 /h, death: "0.35*N"}
walkers: {count: 1e9}
times: {from: 0.5 h, to: 10 h, count: 20}
seed: 1
