import math

PARAMETERS = {"gain": 5, "memory": 2}


def adapted(S, p):
    return (math.log(S),)


def dynamics(y, S, p):
    return ((math.log(S) - y[0]) / p.memory,)


def turning_rate(y, S, slope, p):
    return math.exp(-p.gain * (math.log(S) - y[0]))
