"""The report command."""

from cutflow.cli import waiting
from cutflow.cli.request import Request
from cutflow.cli.verdicts import exit_status, warn
from cutflow.errors import optional


def report(request: Request) -> int:
    optional("matplotlib", "plot")
    from cutflow.report.page import write_report
    from cutflow.report.study import prepare_folder, study

    folder = prepare_folder(request.values["output"])
    studies = [
        study(pipeline, request.grid_for(pipeline), request.values.get("depth")) for pipeline in request.pipelines
    ]
    points = [point for each in studies for point in each.points]
    warn(points)
    page = write_report(studies, folder)
    with waiting.LINE.cleared():
        print(page)
    return exit_status(points)
