"""Argument parsing. Each command's module is imported only when it runs."""

import argparse
import functools
import importlib
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from ewsim.errors import DegenerateFitError, InputError, unknown
from ewsim.notices import notify
from ewsim.version import __version__

METRICS_HELP = "such as coverage, length, width, bias, rmse, power, adjusted_power, or a measure"
RUN_HELP = """\
keys, with their defaults:
  study=paper        or table_1 ... table_s13, stress, confounded, variance_stress, linear;
                     beta and variance are one scenario each
  study=custom process=MODULE.NAME   your own process, at its own defaults
  reading=auto       published for the paper's tables, or else corrected; or stated
  methods=[ls,dla,silm,dml,sl,rcv_sis,chive,ew]  also ew_joint, ew_mixed, ew_equivariant,
                     double_selection, ols, eigenprism, dicker, MODULE.NAME or FILE.R
  competitors=[]     further methods, to run besides those
  reuse=null         another output folder, whose calls are not made again
  scenario.KEY=...   n, p, dist, rho, s, snr_x, q, beta; and what the paper held fixed: snr_y,
                     correlation, noise_dist, noise_rho, hetero, s_delta, overlap
  scenarios=null     a CSV file or a list, with a scenario in each row: [{n:50,p:99},{n:80}]
  method.NAME.KEY=...  reps=500  seed=1903  level=0.95  jobs=all  out=outputs/STUDY
  timeout=600  retry_failed=false  runner=local (or slurm, dask)
  recompute=[]       methods or processes to compute anew
  keep=[]            those whose records count although their code was edited;  recheck=auto

examples:
  ewsim run study=table_1 reps=100
  ewsim run study=table_1 'competitors=[ridge.ridge]' reuse=results
  ewsim run -m study=beta scenario.rho=0,0.5,0.9 scenario.n=100,200 out=outputs/sweep
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


def _parsers() -> tuple[_Parser, dict[str, argparse.ArgumentParser]]:
    parser = _Parser(prog="ewsim", description="Exponential-weights inference when p > n.")
    parser.add_argument("--version", action="version", version=f"ewsim {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND")

    def command(name: str, text: str, *, on_folder: bool = False) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.")
        if on_folder:
            added.add_argument("folder", type=Path, metavar="DIR", help="a run's output folder")
        return added

    run = command("run", "run a study, or what is still missing of it")
    run.epilog, run.formatter_class = RUN_HELP, argparse.RawDescriptionHelpFormatter
    _add_run_arguments(run)

    text = "rebuild the summaries, tables and report from the records"
    _add_tables_arguments(command("tables", text, on_folder=True))

    _add_plot_arguments(command("plot", "draw a metric along a factor", on_folder=True))

    archive = command("archive", "pack a study so that others can rerun it", on_folder=True)
    archive.add_argument("file", type=Path, metavar="FILE.zip")
    text = "a further file or folder, such as data that the code reads"
    archive.add_argument("--add", type=Path, action="append", default=[], metavar="PATH", help=text)
    text = "publish the values of hydra.job.env_set"
    archive.add_argument("--with-variables", action="store_true", help=text)

    rerun = command("rerun", "compute all of a folder's calls anew in another", on_folder=True)
    rerun.add_argument("out", type=Path, metavar="NEW_DIR")
    rerun.add_argument("--jobs", type=int, metavar="N", help="worker processes (default: all)")

    status = command("status", "count done, failed and missing replications", on_folder=True)
    status.add_argument("--all", action="store_true", help="list every scenario, however many")

    replay = command("replay", "run one replication again in the foreground", on_folder=True)
    replay.add_argument(
        "filters",
        nargs="*",
        metavar="KEY=VALUE",
        help="method=NAME, rep=N and factors such as rho=0.8; without rep, the first failed one",
    )
    replay.add_argument("--save", type=Path, metavar="FILE", help="save its data (.npz or .csv)")

    verify = command("verify", "check a sample of the calls, and every table", on_folder=True)
    verify.add_argument("--calls", type=int, default=40, help="for each method (default: 40)")
    verify.add_argument("--seed", type=int, default=0, help="of the sample (default: 0)")

    command("compact", "merge the chunks of records into one file a method", on_folder=True)

    check = command("check", "test a method against the contract")
    check.add_argument("method", metavar="METHOD", help="MODULE.NAME, or FILE.R")

    _add_fit_arguments(command("fit", "confidence intervals from your own data file"))
    return parser, dict(commands.choices)


def _add_run_arguments(run: argparse.ArgumentParser) -> None:
    add = run.add_argument
    add("overrides", nargs="*", metavar="KEY=VALUE", help="Hydra overrides")
    add("-m", "--multirun", action="store_true", help="sweep over KEY=A,B,...")
    add("--config-dir", "-cd", type=Path, metavar="DIR", help="your own Hydra configs")
    add("--config-name", "-cn", default="config", metavar="NAME", help="your own primary config")
    instead = run.add_mutually_exclusive_group().add_argument
    instead("--dry-run", action="store_true", help="say what would be computed, and for how long")
    instead("--cfg", "-c", choices=["job", "hydra", "all"], help="show the config, and stop")
    topics = ["all", "config", "defaults", "defaults-tree", "plugins", "searchpath"]
    instead(
        "--info", "-i", nargs="?", const="all", choices=topics, help="show how Hydra composes it"
    )
    add("--resolve", action="store_true", help="with --cfg: fill in the interpolations")
    add("--package", "-p", metavar="KEY", help="with --cfg: show only this part")


def _add_choices(parser: argparse.ArgumentParser) -> None:
    """Add the options that tables and figures share."""
    add = functools.partial(parser.add_argument, action="append", default=[])
    add("--methods", metavar="A,B", help="only these, in this order")
    add("--where", metavar="FACTOR=A,B", help="only the scenarios with these values")
    add("--by", metavar="A,B", help="average over all factors but these")
    add("--measure", metavar="MODULE.NAME", help="add your own measure")
    add(
        "--name",
        metavar="OLD=NEW",
        help="show a method, metric, factor or value as NEW, as in phi=φ",
    )


def inches(text: str) -> list[float]:  # whose name argparse gives in its error
    return [float(each) for each in text.replace("x", ",").split(",")]


def _add_plot_arguments(plot: argparse.ArgumentParser) -> None:
    add = plot.add_argument
    add("--metric", action="append", required=True, metavar="A,B", help=METRICS_HELP)
    add("--x", metavar="FACTOR", help="on the horizontal axis")
    add("--out", type=Path, required=True, metavar="FILE", help=".pdf, .png or .svg")
    text = "a panel for each value of this factor, or for these values (default: all others)"
    add("--panels", action="append", default=[], metavar="FACTOR[=A,B]", help=text)
    add("--size", type=inches, metavar="WIDTH[,HEIGHT]", help="in inches (default: 6.2)")
    add("--target", help="if the study has several")
    _add_choices(plot)


def _add_tables_arguments(tables: argparse.ArgumentParser) -> None:
    add = tables.add_argument
    many: dict[str, Any] = {"action": "append", "default": []}
    _add_choices(tables)
    add("--metrics", **many, metavar="A,B", help=METRICS_HELP)
    add("--against", metavar="NAME", help="add each method's differences from this one")
    add(
        "--published", type=Path, metavar="FILE", help="compare with the numbers of a printed table"
    )
    text = "a valid method misses at most X times as often as its level allows (default: 1.5)"
    add("--tolerance", type=float, default=1.5, metavar="X", help=text)
    add("--mcse", action="store_true", help="put each Monte Carlo error in its cell")
    add("--digits", type=int, default=3, metavar="N", help="decimals in the tables (default: 3)")
    add("--transpose", action="store_true", help="a column for each method")
    add("--booktabs", action="store_true", help="LaTeX tables for that package")


def _add_fit_arguments(fit: argparse.ArgumentParser) -> None:
    add = fit.add_argument
    columns: dict[str, Any] = {"metavar": "COL[,COL...]", "action": "append", "default": []}
    add("file", type=Path, metavar="FILE", help="CSV, TSV, xlsx, Parquet or Stata, even compressed")
    add("--response", required=True, metavar="COL")
    either = fit.add_mutually_exclusive_group().add_argument
    either("--of", **columns, help="the columns whose coefficients you want")
    either("--all", action="store_true", help="every column's coefficient")
    add("--target", help="beta (the default), signal_variance, noise_variance or explained_share")
    add(
        "--method",
        metavar="NAME[,NAME...]",
        help="default: ew_joint; for the other targets, ew_mixed",
    )
    add("--level", type=float, default=0.95, help="default: 0.95")
    add("--cluster", metavar="COL", help="rows with the same value may be dependent")
    add("--keep", **columns, help="controls that every model must hold")
    add("--factor", **columns, help="columns whose numbers are codes for levels")
    add("--ignore", **columns, help="columns to leave out")
    text = "codes that stand for a missing value, in any column"
    add("--missing", action="append", default=[], metavar="CODE[,CODE...]", help=text)
    add("--drop-missing", action="store_const", const=True, help="drop rows with a missing value")
    add("--na-level", action="store_const", const=True, help="in a factor, NA is a level")
    add("--adjust", choices=["holm", "bh"], help="add p-values that allow for multiplicity")
    text = "leave out the slower interval without sparsity, which stands beside ew_joint's"
    add("--no-second-interval", action="store_true", help=text)
    add("--jobs", metavar="N", help="processes for many columns, or all (default: 1)")
    add("--seed", type=int, default=0, metavar="N", help="default: 0")
    add("--steps", type=int, metavar="N", help="kept steps of each chain")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="a setting of the method")
    add("--transpose", action="store_true", help="the file has a variable in each row")
    add("--decimal", choices=[".", ","], help="the decimal mark, where the file leaves it open")
    add("--encoding", metavar="NAME", help="such as cp1250, where the file does not say")
    add("--sheet", metavar="NAME", help="of a workbook that has several")
    add("--plot", type=Path, metavar="FILE", help="save a forest plot (.png, .pdf or .svg)")
    add("--json", action="store_true", help="print only a JSON list")


def _with_codes_attached(words: list[str]) -> list[str]:
    """Join `--missing` to codes such as -9,-99, which would otherwise pass for an option."""
    joined: list[str] = []
    for word in words:
        if joined[-1:] == ["--missing"] and not word.startswith("--"):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code.

    That is 0 if all went well, 1 if a check or a whole method failed, 2 for bad input, and 130 if
    it was interrupted.
    """
    words = list(sys.argv[1:] if argv is None else argv)
    parser, commands = _parsers()
    try:
        if not words or words[0].startswith("-"):
            parser.parse_args(words or ["--help"])
        if words[0] not in commands:
            raise unknown("command", words[0], commands)
        arguments = commands[words[0]].parse_intermixed_args(_with_codes_attached(words[1:]))
        code: int = importlib.import_module(f"ewsim.cli.{words[0]}").main(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, DegenerateFitError, OSError, MemoryError) as error:
        notify(f"error: {str(error) or 'out of memory'}")
        return 2
    except UnicodeEncodeError as error:
        notify(f"error: the locale cannot spell {error.object:.60}: set PYTHONUTF8=1")
        return 2
    except KeyboardInterrupt:
        hint = (
            " Finished work is stored: the same command resumes."
            if words[0] in ("run", "rerun")
            else ""
        )
        notify(f"stopped.{hint}")
        return 130
    return code
