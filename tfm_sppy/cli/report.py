"""The command `tfm-sppy report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from tfm_sppy.cli import paths
from tfm_sppy.cli.terminal import say
from tfm_sppy.errors import InputError
from tfm_sppy.files.folder import ResultFolder
from tfm_sppy.runtime.memory import collector_paused

_GAPS_PAGE = Path("gaps.html")


def report(
    folders: Annotated[list[Path], Argument(metavar="DIR...", help="Folders that solve wrote.")],
    instance: Annotated[
        Path | None,
        Option(metavar="FILE", help="The instance that was solved, if DIR has no copy of it."),
    ] = None,
    out: Annotated[
        Path | None,
        Option(
            metavar="PAGE",
            help=f"The page to write. Default: DIR/report.html, or {_GAPS_PAGE} for several.",
        ),
    ] = None,
    airspace: Annotated[
        Path | None, Option(metavar="FILE", help="GeoJSON with outlines for a network's map.")
    ] = None,
) -> None:
    """Write a run's report and plan table again, or compare several runs' gaps."""
    if out and out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out {out}: should name a page, like {_GAPS_PAGE}")
    if len(folders) == 1:
        _rewrite_report(ResultFolder(folders[0]), instance, out, airspace)
    elif instance:
        raise InputError("--instance: it is for one folder; comparing several needs no instance")
    elif airspace:
        raise InputError("--airspace: it is for one folder; comparing several draws no map")
    else:
        _compare_gaps([ResultFolder(folder) for folder in folders], out or _GAPS_PAGE)


@collector_paused()
def _rewrite_report(
    folder: ResultFolder, instance_file: Path | None, out: Path | None, airspace: Path | None
) -> None:
    """Write one run's report and tables again, from its saved result."""
    from tfm_sppy.files.documents import read_instance, read_result, write_recourse

    result_file = _require_result_file(folder)
    if instance_file is None and not folder.instance.exists():
        raise InputError(
            f"{folder.path}: it has no {folder.instance.name}; name the instance with --instance"
        )
    instance = read_instance(instance_file or folder.instance)
    result = read_result(result_file)
    if airspace and not instance.is_network:
        raise InputError("--airspace: it is for a network's map, and this is a single sector")

    from tfm_sppy.analysis.evaluation import evaluate, evaluate_solved
    from tfm_sppy.report import write_changes_table, write_plan_table, write_report

    try:
        # An instance that the user names may have another forecast than the one that was solved.
        evaluation = (evaluate if instance_file else evaluate_solved)(instance, result)
    except InputError as error:
        raise InputError(f"{result_file}: {error}") from None
    if result.recourse is not None and result_file == folder.result:
        write_recourse(result, folder.recourse)
    page = out or folder.report
    write_plan_table(instance, result, evaluation, folder.plan_table)
    if instance.revision:
        write_changes_table(instance, result, folder.changes)
    write_report(instance, result, evaluation, page, airspace=airspace)
    say(f"Wrote {page} and {folder.plan_table}")


def _compare_gaps(folders: list[ResultFolder], page: Path) -> None:
    """Print a table of several runs' gaps, and write a page with that table and a plot."""
    from tfm_sppy.files.documents import read_result
    from tfm_sppy.report import formatting, gaps_page

    results = {str(folder.path): read_result(_require_result_file(folder)) for folder in folders}
    gaps_page.write_gaps_page(results, page)
    say(formatting.text_table(gaps_page.gap_table(results), gaps_page.TEXT_COLUMNS))
    say(f"\nWrote {page}")


def _require_result_file(folder: ResultFolder) -> Path:
    """Return the folder's result or checkpoint, or raise an `InputError` that says why not."""
    try:
        if folder.result.exists() or folder.checkpoint.exists():
            return paths.result_file(folder.path)
        if folder.path.is_dir():
            cause = f"it has no {folder.result.name}"
        else:
            cause = "it is a file" if folder.path.exists() else "no such folder"
    except OSError as error:
        cause = f"cannot be read: {error.strerror}"
    raise InputError(f"{folder.path}: {cause}; give a folder that solve wrote")
