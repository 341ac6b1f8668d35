PARAMETERS = {"a": 1, "b": 1}


def turning_rate(y, S, slope, p):
    return (1 + p.a * S) * (1 - p.b * slope)
