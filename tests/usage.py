"""A pytest plugin: every option of the command line, and every argument of the API, must be run by a passing test.

Each test records what it really ran. The record travels with the test's report, so it also arrives from the workers
of xdist. A run of the whole suite fails if something was never run. A run of selected tests is not judged, unless
with `--list-unused`, which lists what that selection leaves out.
"""

import functools
import importlib.util
import inspect
import re
import sys
from collections import defaultdict
from pathlib import Path

import click
import pytest

import cutflow
from cutflow.cli.commands import cli as commands

ROOT = Path(__file__).parents[1]
MANUAL = (ROOT / "docs/api.md").read_text(encoding="utf-8")
#: An option that this many commands share needs a test with one of them, and any other a test with each.
SHARED = 5
#: Users get objects of the other public classes from cutflow, and do not build them.
BUILT_BY_USERS = ("Model", "Lattice", "Truncation", "Pipeline")

_used_by_this_test: set[str] = set()


def _commands_by_flag():
    found = defaultdict(list)
    for name, command in commands.commands.items():
        for option in command.params:
            if isinstance(option, click.Option):
                found[max(option.opts, key=len)].append(name)
    return found


def _label(command, flag):
    return flag if len(_commands_by_flag()[flag]) >= SHARED else f"{command} {flag}"


def record_command(arguments, status):
    """Note the options of a command line that has run. One that was refused as bad input does not count."""
    if status == 2 or not arguments or arguments[0] not in commands.commands:
        return
    command = commands.commands[arguments[0]]
    context = click.Context(command, resilient_parsing=True)
    given = command.make_parser(context).parse_args(list(arguments[1:]))[2]
    options = [option for option in given if isinstance(option, click.Option) and option.name != "help"]
    _used_by_this_test.update(f"Pipeline({option.name})" for option in options)  # The command hands these on.
    _used_by_this_test.update(_label(command.name, max(option.opts, key=len)) for option in options)


def _public_functions():
    """(label, owner, attribute) for the functions and methods that docs/api.md describes."""
    for name in cutflow.__all__:
        thing = getattr(cutflow, name)
        if inspect.isfunction(thing):
            setattr(cutflow, name, thing)  # Users take it from the package, which otherwise loads it on each use.
            yield name, cutflow, name
        elif name in BUILT_BY_USERS:
            yield name, thing, "__init__"
        for owner in thing.__mro__ if inspect.isclass(thing) else ():
            for member, function in vars(owner).items():
                is_function = inspect.isfunction(getattr(function, "__func__", function))
                if is_function and not member.startswith("_") and re.search(rf"\b{member}\(", MANUAL):
                    yield f"{owner.__name__}.{member}", owner, member


def _is_a_user(frame):
    """Whether a call comes from a test or from an example of the manual, and not from the package itself."""
    file = frame.f_code.co_filename
    return file.startswith((str(ROOT / "tests"), "<doctest")) or (
        file == "<string>" and frame.f_code.co_name == "<module>"
    )


def _recording(label, function):
    signature = inspect.signature(function)

    @functools.wraps(function)
    def call(*arguments, **keywords):
        is_user, result = _is_a_user(sys._getframe(1)), function(*arguments, **keywords)
        if is_user:
            names = {*signature.bind(*arguments, **keywords).arguments, *keywords}
            _used_by_this_test.update([label, *(f"{label}({name})" for name in names)])
            if label == "derive":  # It hands its further arguments on.
                _used_by_this_test.update(f"Pipeline({name})" for name in keywords)
        return result

    return call


def _record_calls():
    """Wrap the public functions, and return everything about them that some test has to use."""
    wanted = set()
    for label, owner, member in dict.fromkeys(_public_functions()):
        original = vars(owner)[member]
        function = getattr(original, "__func__", original)
        wrapped = _recording(label, function)
        setattr(owner, member, wrapped if function is original else type(original)(wrapped))
        named = (each.name for each in inspect.signature(function).parameters.values() if each.kind != each.VAR_KEYWORD)
        described = (name for name in named if name not in ("self", "cls") and re.search(rf"\b{name}\b", MANUAL))
        wanted |= {label, *(f"{label}({name})" for name in described)}
    return wanted


def is_whole_suite(config):
    """Whether nothing but the default marker expression narrows the run."""
    option = config.option
    narrowed = option.keyword or option.deselect or option.ignore or option.collectonly or getattr(option, "lf", False)
    paths = {(config.invocation_params.dir / argument).resolve() for argument in config.args}
    return not narrowed and option.markexpr in ("", "not full") and bool(paths & {ROOT, ROOT / "tests"})


class Usage:
    def __init__(self):
        self.unused = _record_calls()
        self.unused |= {_label(command, flag) for flag, names in _commands_by_flag().items() for command in names}
        if importlib.util.find_spec("netket") is None:  # It is no part of the extra `dev`, so its tests are skipped.
            self.unused = {label for label in self.unused if "netket" not in label}

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self, call):
        report = yield
        if call.when == "teardown":  # By now the processes that the test started have ended too.
            report.used = sorted(_used_by_this_test)
            _used_by_this_test.clear()
        elif report.failed:
            _used_by_this_test.clear()
        return report

    def pytest_runtest_logreport(self, report):
        self.unused -= set(getattr(report, "used", ()))

    def pytest_sessionfinish(self, session):
        config = session.config
        is_judged = is_whole_suite(config) and session.exitstatus == pytest.ExitCode.OK
        if hasattr(config, "workerinput") or not self.unused or not (is_judged or config.option.list_unused):
            return
        terminal = config.pluginmanager.get_plugin("terminalreporter")
        terminal.write_line("")
        terminal.section("no passing test ran these options and arguments", red=True)
        terminal.write_line("\n".join(sorted(self.unused)))
        if is_judged:
            session.exitstatus = pytest.ExitCode.TESTS_FAILED
