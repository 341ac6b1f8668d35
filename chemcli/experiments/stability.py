"""kind: stability. The regions of projective methods, which depend on no problem."""

from __future__ import annotations

import numpy as np

from chemcli.experiments.base import SingleSlice
from chemcli.paper.stability_region import nominal_gain, real_intervals, sigma, splitting_M
from chemcli.storage.record import Record


def put_regions(record: Record, k: int, jumps: list[int], method: str) -> None:
    # The part near the origin shrinks as 1/M, so the grid crowds there.
    near = np.linspace(0, 2.5 / (max(jumps) + 1), 41)
    real = np.union1d(np.linspace(-2.1, 0.1, 331), -near)
    imag = np.union1d(np.linspace(-1.1, 1.1, 221), np.concatenate([near, -near]) / 2)
    z = real + 1j * imag[:, None]
    record.attrs |= {"k": k, "method": method}
    record.put("M", "M", jumps)
    record.put("z_real", "z_real", real)
    record.put("z_imag", "z_imag", imag)
    sizes = np.nan_to_num([np.abs(sigma(z, k, M, method)) for M in jumps], nan=1e30)
    record.put("amplification", "M z_imag z_real", np.minimum(sizes, 1e30).astype(np.float32))
    if method != "euler":
        return

    def ends(M: float) -> list[float]:
        """The paper's C, B and A. The last two exist only once the region has split."""
        (leftmost, left_ends), *others = real_intervals(k, M)
        if not others:
            return [leftmost, np.nan, np.nan]
        ((right_begins, _),) = others
        return [leftmost, left_ends, right_begins]

    sweep = np.linspace(0, max(jumps) * 2 + 8, 241)
    if k:
        record.put("splits_at_M", "", splitting_M(k))
        sweep = np.union1d(sweep, splitting_M(k) * (1 + 1e-9))
    record.put("nominal_gain", "M", [nominal_gain(k, M) for M in jumps])
    record.put("boundary_M", "boundary_M", sweep)
    for name, values in zip("CBA", np.array([ends(M) for M in sweep]).T, strict=True):
        record.put(f"boundary_{name}", "boundary_M", values)


class StabilityRun(SingleSlice):
    def compute(self, record: Record) -> None:
        settings = self.session.settings
        projective = self.session.settings.projective
        jumps = sorted(set(settings.stability.M)) or [int(projective.M or 0)]
        put_regions(record, 1 if projective.k is None else projective.k, jumps, str(projective.method))
