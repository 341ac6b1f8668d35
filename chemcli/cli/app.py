"""The commands and their options. Each imports its work only when it is called, so that help is instant."""

import gc
import io
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from chemcli import limits
from chemcli.cli import completion
from chemcli.cli.terminal import note, print_json, say
from chemcli.errors import ChemcliError, InputError, Stopped
from chemcli.execution.interrupts import Interrupts
from chemcli.parallel.resources import SINGLE_THREADED_BLAS
from chemcli.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _output_name(text: str) -> Path:
    """A trailing slash means a folder, which `Path` would forget."""
    if text.endswith("/") and not os.path.isdir(text):
        raise typer.BadParameter("names a folder that does not exist; name a file")
    return Path(text)


Config = Annotated[Path, typer.Argument(metavar="CONFIG", help="A YAML config.")]
ResultFile = Annotated[Path, typer.Argument(metavar="FILE", help="A result, finished or not.")]
Sources = Annotated[
    list[Path], typer.Argument(metavar="SOURCE...", help="A folder of cases, its config, or case files.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a config key.", autocompletion=completion.config_keys),
]
Output = Annotated[
    Path | None,
    typer.Option("-o", "--output", metavar="FILE", help="The result file [runs/NAME.h5].", parser=_output_name),
]
Force = Annotated[bool, typer.Option("--force", help="Replace an existing output, but never an input.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Threads = Annotated[int | None, typer.Option(min=1, max=4096, metavar="N", help="Cores to use [all allotted].")]
WallTime = Annotated[str | None, typer.Option(metavar="TIME", help="Stop with a checkpoint, as in '50 min'.")]
OneCase = Annotated[str | None, typer.Option("--case", metavar="CASE", help="One case of a sweep, by index or name.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        say(f"chemcli {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Predict where a population of swimming cells goes, from how single cells swim and sense.

    \b
    Example: chemcli init ecoli && chemcli run ecoli.yaml --plot
    """


@app.command()
def run(
    config: Config,
    output: Output = None,
    overrides: Overrides = None,
    threads: Threads = None,
    case: Annotated[int | None, typer.Option(metavar="INDEX", help="Run one case, from 0, into its own file.")] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Continue or extend the output, if there is one.")] = False,
    wall_time: WallTime = None,
    plot: Annotated[bool, typer.Option("--plot", help="Also draw a PNG beside the result.")] = False,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Run a config into an HDF5 file.

    \b
    Example: chemcli run fig11.yaml --set signal.alpha=0.05 -o weak.h5 --plot
    """
    with Interrupts() as interrupts:  # before the slow imports, since a scheduler's signal can come at any moment
        from chemcli.cli.options import wall_seconds
        from chemcli.cli.running import run_config

        run_config(
            config,
            overrides or [],
            output,
            case,
            threads,
            interrupts,
            resume=resume,
            force=force,
            wall_time=wall_seconds(wall_time),
            plot=plot,
            as_json=as_json,
        )


@app.command()
def check(config: Config, overrides: Overrides = None, as_json: Json = False) -> None:
    """Validate a config, and show its settings, stability, cost and memory.

    \b
    Example: chemcli check fig14.yaml --set walkers.count=1e9
    """
    from chemcli.cli.running import check_config

    check_config(config, overrides or [], as_json)


@app.command()
def stability(
    k: Annotated[
        int | None,
        typer.Option("--k", min=0, max=limits.INNER_STEPS, metavar="K", help="Inner steps before the slope [1]."),
    ] = None,
    jump: Annotated[str | None, typer.Option("--M", metavar="M", help="Inner steps jumped.")] = None,
    config: Annotated[
        Path | None, typer.Option("--config", metavar="CONFIG", help="Set its spectrum against the region.")
    ] = None,
    overrides: Overrides = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw a PNG, PDF or SVG.")] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Show where projective forward Euler is stable, and recommend k and M.

    \b
    Example: chemcli stability --k 10 --M 40
    """
    from chemcli.cli.stability import show_stability
    from chemcli.config.numbers import parse_integer

    try:
        M = None if jump is None else parse_integer(jump)
        if M is not None and not 0 <= M <= limits.STEPS:
            raise ValueError(f"must be from 0 to {limits.STEPS:.0e}")
    except ValueError as error:
        raise InputError(str(error), "--M") from None
    show_stability(k, M, config, overrides or [], plot, force, as_json)


@app.command()
def report(
    file: ResultFile,
    case: OneCase = None,
    csv: Annotated[Path | None, typer.Option("--csv", metavar="FILE", help="Export the densities as CSV.")] = None,
    table: Annotated[Path | None, typer.Option(metavar="FILE", help="Export a row for each case as CSV.")] = None,
    paraview: Annotated[
        Path | None, typer.Option(metavar="FILE.pvd", help="Export a plane or a volume for ParaView.")
    ] = None,
    region: Annotated[
        str | None, typer.Option(metavar="CONDITION", help="Give the share of the cells where it holds, as in 'x > 2'.")
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Explain the gains and errors of a stored run.

    \b
    Example: chemcli report runs/fig14.h5 --csv densities.csv
    """
    from chemcli.cli.reading import report_result

    report_result(file, case, csv, table, paraview, region, force, as_json)


@app.command()
def plot(
    file: ResultFile,
    image: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="IMAGE", help="A PNG, PDF or SVG, or a GIF to animate [FILE.png]."),
    ] = None,
    what: Annotated[
        str | None,
        typer.Option(
            metavar="VIEW",
            help=f"One of {', '.join(completion.VIEWS)} [what suits].",
            autocompletion=completion.views,
        ),
    ] = None,
    estimator: Annotated[list[str] | None, typer.Option(metavar="NAME", help="cell, central, wide or smooth.")] = None,
    case: OneCase = None,
    force: Force = False,
) -> None:
    """Draw a stored run.

    \b
    Example: chemcli plot runs/fig11.h5 --what error -o error.pdf
    """
    from chemcli.cli.reading import plot_result

    plot_result(file, image, what, estimator or [], case, force)


@app.command()
def tracks(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Spots from TrackMate or trackpy, a plain table, or a result.")
    ],
    pixel_size: Annotated[
        str | None, typer.Option(metavar="LENGTH", help="One unit of position, as in 0.656um, if the file has none.")
    ] = None,
    z_size: Annotated[str | None, typer.Option(metavar="LENGTH", help="One unit of z [the pixel size].")] = None,
    frame_time: Annotated[str | None, typer.Option(metavar="TIME", help="Between frames, as in 0.05s.")] = None,
    column: Annotated[
        list[str] | None, typer.Option(metavar="ROLE=NAME", help="Name the column of track, frame, t, x, y or z.")
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="CONFIG", help="Write a config of these cells.", parser=_output_name),
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw a PNG, PDF or SVG.")] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Measure speed, turning and diffusivity from the tracks of single cells.

    \b
    Example: chemcli tracks spots.csv --pixel-size 0.656um --frame-time 0.05s -o cells.yaml --plot cells.png
    """
    from chemcli.cli.tracks import analyse_tracks, calibration_of

    analyse_tracks(file, calibration_of(pixel_size, z_size, frame_time, column or []), config, plot, force, as_json)


@app.command()
def fit(
    config: Config,
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A table of x and density, and perhaps time and error.")],
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="KEY",
            help="A numeric key to fit, or scale; repeat for more.",
            autocompletion=completion.config_keys,
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "-o",
            "--output",
            metavar="FILE",
            parser=_output_name,
            help="The fitted config (.yaml) or the result (.h5); the other lies beside it [runs/NAME-fit.h5].",
        ),
    ] = None,
    overrides: Overrides = None,
    column: Annotated[
        list[str] | None, typer.Option(metavar="ROLE=NAME", help="Name the column of x, y, z, time, density or error.")
    ] = None,
    unit: Annotated[str | None, typer.Option(metavar="LENGTH", help="Of the positions, as in um or 0.65um.")] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The workbook's sheet.")] = None,
    bins: Annotated[
        bool | None,
        typer.Option("--bins/--points", help="What the rows are [bins, if they tile the domain].", show_default=False),
    ] = None,
    threads: Threads = None,
    resume: Annotated[bool, typer.Option("--resume", help="Continue a stopped fit, if there is one.")] = False,
    wall_time: WallTime = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Fit keys of a config to measured density profiles.

    \b
    Example: chemcli fit assay.yaml profiles.csv --vary model.s --vary model.beta
    """
    with Interrupts() as interrupts:
        from chemcli.cli.fit import Data, fit_config
        from chemcli.cli.options import wall_seconds

        fit_config(
            config,
            overrides or [],
            Data(data, column or [], unit, sheet, bins),
            vary,
            output,
            threads,
            interrupts,
            resume=resume,
            force=force,
            wall_time=wall_seconds(wall_time),
            as_json=as_json,
        )


@app.command()
def init(
    name: Annotated[
        str | None,
        typer.Argument(
            metavar="[NAME]", help="A bundled config; leave out to list them.", autocompletion=completion.example_names
        ),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE", help="Where to write [NAME.yaml].")
    ] = None,
    force: Force = False,
) -> None:
    """List the bundled examples by topic, or write one out.

    \b
    Example: chemcli init ecoli
    """
    from chemcli.cli.examples import list_examples, write_example

    if name is None:
        list_examples()
    else:
        write_example(name, output, force)


@app.command()
def schema() -> None:
    """Print the JSON Schema of a config, for editors.

    \b
    Example: chemcli schema > chemcli.schema.json
    """
    from chemcli.config.schema import json_schema

    print_json(json_schema(), indent=1)


@app.command()
def submit(
    config: Config,
    output: Output = None,
    overrides: Overrides = None,
    partition: Annotated[str | None, typer.Option(metavar="NAME", help="Sets slurm.partition.")] = None,
    time: Annotated[str | None, typer.Option(metavar="LIMIT", help="Sets slurm.time, as in 2:00:00.")] = None,
    cpus: Annotated[int | None, typer.Option(metavar="N", help="Sets slurm.cpus.")] = None,
    memory: Annotated[str | None, typer.Option(metavar="SIZE", help="Sets slurm.memory, as in 4G.")] = None,
    max_concurrent: Annotated[int | None, typer.Option(metavar="N", help="Sets slurm.max_concurrent.")] = None,
    directive: Annotated[
        list[str] | None, typer.Option(metavar="OPTION", help="Sets slurm.directives; repeat for more.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the script and write nothing.")] = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Submit the frozen config's unfinished cases again.")
    ] = False,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Submit a config to Slurm, as an array with one job for each case.

    \b
    Example: chemcli submit sweep.yaml --time 2:00:00 --cpus 4 --max-concurrent 50
    """
    from chemcli.cli.batch import submit_config
    from chemcli.config.loading import override_text

    given = {"partition": partition, "time": time, "cpus": cpus, "memory": memory}
    flags = given | {"max_concurrent": max_concurrent, "directives": directive or None}
    chosen = [override_text(f"slurm.{key}", value) for key, value in flags.items() if value is not None]
    submit_config(config, [*(overrides or []), *chosen], output, dry_run, resume, force, as_json)


@app.command()
def status(sources: Sources, as_json: Json = False) -> None:
    """Show which cases are done, running, queued, stopped, failed or missing.

    \b
    Example: chemcli status runs/sweep.cases
    """
    from chemcli.cli.batch import show_status

    show_status(sources, as_json)


@app.command()
def collect(sources: Sources, output: Output = None, force: Force = False, as_json: Json = False) -> None:
    """Merge the cases of a job array into one file, and name those that are missing.

    \b
    Example: chemcli collect runs/sweep.cases
    """
    from chemcli.cli.batch import collect_cases

    collect_cases(sources, output, force, as_json)


def script() -> None:
    """Sets up the process, which `main` leaves alone."""
    for name, value in SINGLE_THREADED_BLAS.items():
        os.environ.setdefault(name, value)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # Importing numba makes many lasting objects, and searching them for garbage slows a short run.
    gc.set_threshold(200_000)
    try:
        main()
    finally:
        gc.freeze()


def main() -> None:
    try:
        app(prog_name="chemcli")
    except (ChemcliError, MemoryError, OSError) as error:
        sys.exit(_explain(error))
    except (Exception, SystemExit) as error:
        # Ctrl-C or a bug on one rank must not leave the others waiting.
        if "mpi4py.MPI" in sys.modules and not (isinstance(error, SystemExit) and not error.code):
            sys.exit(_explain(error))
        raise


def _explain(error: BaseException) -> int:
    from chemcli.parallel.mpi import abort_ranks, fails_alone, is_leader

    status = getattr(error, "exit_status", 1)
    alone = fails_alone()
    if alone or is_leader():
        if isinstance(error, InputError):
            note("\n".join(f"error: {complaint}" for complaint in error.complaints))
        elif isinstance(error, MemoryError):
            note("error: out of memory; lower walkers.count, mesh.n or the number of times")
        else:
            note(str(error) if isinstance(error, Stopped) else f"error: {error or type(error).__name__}")
    if alone:
        abort_ranks(status)
    return status
