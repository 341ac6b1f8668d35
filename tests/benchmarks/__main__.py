"""`make bench` runs the first six. Name others, or a group: make bench WHAT="growth large", or WHAT=speed."""

import sys

from chemcli.parallel.resources import available_cores, cpu_name
from tests.benchmarks import (
    accuracy,
    commands,
    growing,
    kernels,
    kills,
    measurements,
    plane,
    promise,
    real_assays,
    swimmers,
)

USUAL = [kernels.walkers, kernels.bacteria, kernels.threads, kernels.pde, commands.ranks, commands.runs]
SPEED = [  # the manual's page on performance
    *USUAL,
    swimmers.swimmers,
    commands.avx2,
    commands.first_run,
    commands.large,
    commands.growth,
    swimmers.swimmers_growth,
    commands.many_cases,
    accuracy.tradeoff,
    real_assays.ten_assays,
    real_assays.kinetic_steps,
    plane.plane_speed,
    measurements.tracks_speed,
    measurements.fits_speed,
    kernels.scaling_model,
]
VALIDATION = [  # and that on validation
    accuracy.accuracy,
    accuracy.bacteria_against_direct,
    swimmers.swimmers_accuracy,
    real_assays.ten_against_direct,
    real_assays.random_assays,
    promise.promise,
    plane.promise_in_a_plane,
    growing.promise_with_growth,
    growing.expansion_speeds,
    growing.swim_plate,
    measurements.tracks,
    measurements.fits,
    kills.kills,
]
EVERY = [*SPEED, swimmers.swimmers_examples, *VALIDATION]
BY_NAME = {each.__name__: [each] for each in EVERY} | {"speed": SPEED, "validation": VALIDATION, "all": EVERY}

if __name__ == "__main__":  # and not in a benchmark's own worker process
    if unknown := set(sys.argv[1:]) - set(BY_NAME):
        sys.exit(f"unknown: {', '.join(unknown)}; choose from {', '.join(BY_NAME)}")
    print(f"{cpu_name()}, {available_cores()} cores", flush=True)
    for benchmark in [each for name in sys.argv[1:] for each in BY_NAME[name]] or USUAL:
        benchmark()
