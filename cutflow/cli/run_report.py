"""The report command."""

from cutflow.cli import waiting
from cutflow.cli.request import Request
from cutflow.cli.verdicts import exit_status, warn
from cutflow.errors import optional


def report(request: Request) -> int:
    optional("matplotlib", "plot")
    from cutflow.report.page import write_report
    from cutflow.report.study import Study, prepare_folder
    from cutflow.report.summary import IN_T, EnergyUnit

    folder = prepare_folder(request.values["output"])
    studies = [
        Study(pipeline, request.grid_for(pipeline), request.values.get("depth")) for pipeline in request.pipelines
    ]
    points = [point for each in studies for point in each.points]
    warn(points)
    has_own_unit = request.unit_name == "input"
    unit = EnergyUnit("the unit of your t and U", request.units) if has_own_unit else IN_T
    page = write_report(studies, folder, unit)
    with waiting.LINE.cleared():
        print(page)
    return exit_status(points)
