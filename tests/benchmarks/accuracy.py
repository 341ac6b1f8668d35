"""Error against wall time for the three ways to run walkers, and the accurate scheme on many problems."""

import matplotlib
import numpy as np

import chemcli
from chemcli.storage.plots import style
from tests.benchmarks.timing import show
from tests.support import ROOT, VARIED_PROBLEMS


def _rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


def _seeds(config, count=5):
    return [chemcli.run(config | {"seed": seed}) for seed in range(count)]


def tradeoff():
    paper = {"count": 1e8, "scheme": "paper", "micro_dt": 0.01}
    series = {
        "direct simulation": [{"kind": "direct", "walkers": {"count": count}} for count in (1e4, 1e5, 1e6, 4e6)],
        "the paper's scheme": [{"walkers": paper | {"count": count}} for count in (1e8, 4e8, 1.6e9)],
        "the accurate scheme": [{"tolerance": tolerance} for tolerance in (0.05, 0.01, 0.002, 0.0005)],
    }
    rows = []
    with matplotlib.rc_context(style.SETTINGS):
        figure, (axes,) = style.panels(1)
        for index, (name, changes) in enumerate(series.items()):
            points = []
            for change in changes:
                seeds = 5 if "tolerance" in change else 1  # noise in 200 cells varies little from run to run
                runs = _seeds({"kind": "coarse", "walkers": {"count": 1e8}, "times": 1e4} | change, seeds)
                points.append(
                    [min(run.attrs["seconds_solve"] for run in runs), _rms([run["error"][-1] for run in runs])]
                )
                rows.append(
                    [name, change.get("tolerance") or float(change["walkers"]["count"]), *map(float, points[-1])]
                )
            axes.loglog(*np.array(points).T, marker="os^"[index], label=name, **style.line(index, 3))
        axes.set(xlabel="wall time spent solving (s)", ylabel="relative L2 error at t = 10000")
        style.shared_legend(figure)
        figure.savefig(ROOT / "docs" / "figures" / "error-against-time.png")
    show("Error against wall time", ["method", "walkers, or tolerance", "seconds", "error"], rows)


def accuracy():
    rows, ratios = [], []
    for name, changes in VARIED_PROBLEMS.items():
        runs = _seeds({"kind": "coarse", "walkers": {"count": 1e8}} | changes)
        errors, estimates = (np.array([run[key][1:] for run in runs]) for key in ("error", "error_estimate"))
        ratios += list((estimates / errors).ravel())
        listed = ", ".join(
            f"{100 * error:.2g}% at {time:g}" for error, time in zip(_rms(errors), runs[0]["time"][1:], strict=True)
        )
        gains = (float(np.median([run[f"gain/{key}"] for run in runs])) for key in ("work", "equal_error"))
        rows.append([name, listed, *gains, float(min(run["density"].min() for run in runs))])
    show(
        "The accurate scheme, over five seeds",
        ["problem", "error", "gain/work", "gain/equal_error", "least density"],
        rows,
    )
    good = np.abs(np.log2(ratios)) < 1
    print(f"\nThe estimate is within a factor of two of the error at {good.sum()} of {good.size} saves.")


def bacteria_against_direct():
    config, count = ROOT / "configs" / "bacteria.yaml", 2e6
    coarse = chemcli.run(config)
    direct = chemcli.run(config, overrides={"kind": "direct", "walkers.count": count})
    density = direct["density"][-1]
    figures = {
        "equation from direct": float(direct["error"][-1]),
        "coarse from direct": float(np.linalg.norm(coarse["density"][-1] - density) / np.linalg.norm(density)),
        "direct's noise": float(density.sum() / np.linalg.norm(density) / count**0.5),
    }
    figures |= {f"gain/{key}": float(coarse[f"gain/{key}"]) for key in ("work", "wall", "equal_error")}
    show("Walkers with internal state", list(figures), [list(figures.values())])
