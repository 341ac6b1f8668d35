"""Independent references in a plane, by Fourier series. They share no code with the package.

The kinetic equation, for the density f(x, θ) of cells with the heading e = (cos θ, sin θ), is

    f_t + (s e + u)·∇f + (ω/2) f_θ = (T − 1)(γ f) + D_r f_θθ,

where T is the turn. Directional cells have γ = 1 − e·∇S. Bacteria with instant excitation have γ = 1 − y, with
y′ = Ṡ − y/t_a, and are followed by the first few moments of y. A reflecting box is a quarter of a periodic one.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import splu
from scipy.special import roots_genlaguerre

GRID = 64
STEPS = 48


@dataclass(frozen=True)
class Waves:
    """A constant, and terms a cos(2π(px + qy)/period + phase)."""

    period: float
    terms: tuple = ()
    constant: float = 0.0

    def __call__(self, x, y):
        k = 2 * np.pi / self.period
        return self.constant + 0 * x + sum(a * np.cos(k * (p * x + q * y) + phase) for a, p, q, phase in self.terms)

    def formula(self, velocity=0.0):
        k = 2 * np.pi / self.period
        x = f"(x - {velocity!r}*t)" if velocity else "x"
        waves = [
            f"{float(a)!r}*cos({' + '.join([f'{k * p!r}*{x}'] * bool(p) + [f'{k * q!r}*y'] * bool(q))} + {phase!r})"
            for a, p, q, phase in self.terms
        ]
        return " + ".join([repr(self.constant), *waves])

    def derivative(self, axis):
        k = 2 * np.pi / self.period
        terms = tuple((a * k * (p, q)[axis], p, q, phase + np.pi / 2) for a, p, q, phase in self.terms if (p, q)[axis])
        return Waves(self.period, terms)

    def scaled(self, factor):
        return Waves(self.period, tuple((a * factor, *rest) for a, *rest in self.terms), self.constant * factor)

    def coefficients(self):
        found = {(0, 0): complex(self.constant)}
        for a, p, q, phase in self.terms:
            for sign in (1, -1):
                found[sign * p, sign * q] = found.get((sign * p, sign * q), 0) + a / 2 * np.exp(1j * sign * phase)
        return found


@dataclass(frozen=True)
class Plane:
    s: float
    signal: Waves
    initial: Waves
    turns: str = "isotropic"
    persistence: float = 0.0
    rotation: float = 0.0
    stream: Waves | None = None  # ψ, of the flow (ψ_y, −ψ_x)
    velocity: float = 0.0  # of the signal, along x
    t_a: float = 0.0  # bacteria, with β = 1
    spread: float = 0.0


def _turn_factors(plane, m):
    """What each kind of turn, in order, leaves of the angular modes."""
    if plane.turns == "flick":
        return [(-1.0) ** m, np.cos(m * np.pi / 2)]
    if plane.turns == "reverse":
        return [(-1.0) ** m]
    u = np.exp(1j * (np.arange(2048) + 0.5) * np.pi / 2048)
    keep = brentq(lambda k: np.cos(np.angle(u + k)).mean() - plane.persistence, -20, 20)
    return [np.cos(m[:, None] * np.angle(u + keep)).mean(axis=1)]


def _modes(plane, highest):
    """Those that the given waves can reach from the initial ones."""
    steps = {key for waves in (plane.signal, plane.stream) if waves for key in waves.coefficients()}
    found = set(plane.initial.coefficients())
    front = found
    while front:
        front = {(p + i, q + j) for p, q in front for i, j in steps if np.hypot(p + i, q + j) <= highest} - found
        found |= front
    return sorted(found)


def _product(waves, modes):
    index = {mode: row for row, mode in enumerate(modes)}
    matrix = sparse.dok_array((len(modes),) * 2, dtype=complex)
    for (i, j), value in waves.coefficients().items():
        for (p, q), column in index.items():
            if value and (p + i, q + j) in index:
                matrix[index[p + i, q + j], column] = value
    return matrix.tocsr()


def _kron(*factors):
    result = factors[0]
    for factor in factors[1:]:
        result = sparse.kron(result, factor, "csr")
    return result


def _operator(plane, modes, angles, moments):
    """On (space, kind of turn, moment of y, angle), in the frame of the signal."""
    m = np.arange(-angles, angles + 1)
    factors = _turn_factors(plane, m)
    diagonal, eye = sparse.diags_array, sparse.eye_array
    up, down = eye(m.size, k=-1), eye(m.size, k=1)
    heading = [(up + down) / 2, (up - down) / 2j]
    gradient = [diagonal(2j * np.pi / plane.signal.period * np.array(modes)[:, axis]) for axis in range(2)]
    slope = [_product(plane.signal.derivative(axis), modes) for axis in range(2)]
    space, kinds, same = eye(len(modes)), eye(len(factors)), eye(m.size)

    carried = -plane.velocity * gradient[0]
    trend = -plane.velocity * slope[0]
    total = _kron(space, kinds, eye(moments), diagonal(-plane.rotation * m**2.0))
    if plane.stream:
        flow = [plane.stream.derivative(1), plane.stream.derivative(0).scaled(-1)]
        carried = carried + sum(_product(u, modes) @ d for u, d in zip(flow, gradient, strict=True))
        trend = trend + sum(_product(u, modes) @ d for u, d in zip(flow, slope, strict=True))
        vorticity = _product(flow[1].derivative(0), modes) - _product(flow[0].derivative(1), modes)
        total = total - _kron(vorticity / 2, kinds, eye(moments), diagonal(1j * m))
    total = total - _kron(carried, kinds, eye(moments), same)
    raising = diagonal(np.arange(1.0, moments), offsets=-1, shape=(moments,) * 2) if moments > 1 else None
    for axis in range(2):
        total = total - _kron(plane.s * gradient[axis], kinds, eye(moments), heading[axis])
        if plane.t_a:
            total = total + _kron(plane.s * slope[axis], kinds, raising, heading[axis])
    if plane.t_a:
        total = total + _kron(trend, kinds, raising, same)
        total = total - _kron(space, kinds, diagonal(np.arange(moments) / plane.t_a), same)
        rate = _kron(space, kinds, eye(moments) - eye(moments, k=1), same)
    else:
        rate = eye(total.shape[0]) - sum(_kron(slope[axis], kinds, eye(1), heading[axis]) for axis in range(2))
    turn = -eye(total.shape[0])
    for kind, factor in enumerate(factors):
        onward = sparse.coo_array(([1.0], ([(kind + 1) % len(factors)], [kind])), kinds.shape)
        turn = turn + _kron(space, onward, eye(moments), diagonal(factor))
    return (total + turn @ rate).tocsc(), (len(modes), len(factors), moments, m.size)


def cell_averages(modes, coefficients, period, cells):
    """In the unit box."""
    centres = (np.arange(cells) + 0.5) / cells
    x, y = (
        np.exp(2j * np.pi / period * np.outer(k, centres)) * np.sinc(k / period / cells)[:, None]
        for k in np.transpose(modes)
    )
    return np.einsum("k,ki,kj->ij", coefficients, x, y).real


def _factors(matrix, shift):
    shifted = (matrix - shift * sparse.eye_array(matrix.shape[0])).tocsc()
    return splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})


def _solved(plane, times, cells, highest, angles, moments):
    modes = _modes(plane, highest)
    operator, shape = _operator(plane, modes, angles, moments)
    f = np.zeros(shape, complex)
    f[:, :, 0, angles] = np.array([plane.initial.coefficients().get(mode, 0) for mode in modes])[:, None] / shape[1]
    f = f.ravel()
    found = []
    # Padé's approximant (1 + z/3)/(1 − 2z/3 + z²/6) of exp z, in partial fractions.
    pole = 2 + 1j * np.sqrt(2)
    for start, end in zip([0, *times], times, strict=False):
        parts = [
            (
                (6 + 2 * z) / (z - np.conj(z)),
                _factors(operator * ((end - start) / STEPS), z),
            )
            for z in (pole, np.conj(pole))
        ]
        for _ in range(STEPS):
            f = sum(residue * factors.solve(f) for residue, factors in parts)
        shift = np.exp(-2j * np.pi / plane.signal.period * np.array(modes)[:, 0] * plane.velocity * end)
        found.append(
            cell_averages(modes, f.reshape(shape)[:, :, 0, angles].sum(axis=1) * shift, plane.signal.period, cells)
        )
    return np.array(found)


def _over_speeds(plane, classes, *arguments):
    if not plane.spread:
        return _solved(plane, *arguments)
    shape = plane.spread**-2
    speeds, weights = roots_genlaguerre(classes, shape - 1)
    parts = [
        w * _solved(replace(plane, s=plane.s * x / shape), *arguments) for x, w in zip(speeds, weights, strict=True)
    ]
    return sum(parts) / weights.sum()


def _with_accuracy(rough, fine):
    return fine, float((np.linalg.norm(fine - rough, axis=(1, 2)) / np.linalg.norm(fine, axis=(1, 2))).max())


def kinetic_density(plane, times, cells):
    """Cell averages at each time, and their accuracy."""
    resolutions = [(6, 8, 2, 3), (9, 11, 3, 4)] if plane.t_a else [(6, 12, 3, 1), (9, 16, 4, 1)]
    return _with_accuracy(*(_over_speeds(plane, classes, times, cells, *rest) for classes, *rest in resolutions))


def _keller_segel(diffusivity, sensitivity, field, signal, initial, times, cells, steps):
    """By Heun's method with the linear terms integrated exactly."""
    x = np.meshgrid(*[np.arange(GRID) * signal.period / GRID] * 2, indexing="ij")
    numbers = np.meshgrid(*[np.fft.fftfreq(GRID, 1 / GRID)] * 2, indexing="ij")
    ik = 2j * np.pi / signal.period * np.array(numbers)
    laplacian = (ik**2).sum(axis=0).real
    linear = np.array([diffusivity * laplacian, field.get("diffusion", 0) * laplacian - field.get("decay", 0)]) - 1e-300

    def rest(state):
        N, S = np.fft.ifft2(state).real
        flux = sensitivity * N * np.fft.ifft2(ik * state[1]).real
        uptake = field.get("consumption", 0) * S / (field["half_saturation"] + S if "half_saturation" in field else 1)
        return np.array([-(ik * np.fft.fft2(flux)).sum(axis=0), np.fft.fft2((field.get("secretion", 0) - uptake) * N)])

    state = np.fft.fft2([initial(*x), signal(*x)])
    found = []
    for start, end in zip([0, *times], times, strict=False):
        z = linear * (end - start) / steps
        first = np.expm1(z) / linear
        second = np.where(z < -1e-4, (np.expm1(z) - z) / np.minimum(z, -1e-4) ** 2, 0.5) * (end - start) / steps
        for _ in range(steps):
            slope = rest(state)
            ahead = np.exp(z) * state + first * slope
            state = ahead + second * (rest(ahead) - slope)
        modes = np.transpose([each.ravel() for each in numbers])
        found.append(cell_averages(modes, state[0].ravel() / GRID**2, signal.period, cells))
    return np.array(found)


def keller_segel_density(*problem, steps=300):
    """N_t = ∇·(D∇N − χN∇S) with a field, which is exact where runs are very short. Returns the accuracy too."""
    return _with_accuracy(_keller_segel(*problem, steps), _keller_segel(*problem, 2 * steps))
