"""Every option of the command line, and every argument of the public API, is given by some test.

This reads the tests' source, so it holds however they are selected or spread over processes.
"""

import ast
import inspect
import re
from collections import defaultdict

import click

import cutflow
from cutflow.cli.commands import cli as commands
from tests.helpers import ROOT

TREES = [ast.parse(path.read_text(encoding="utf-8")) for path in sorted((ROOT / "tests").rglob("*.py"))]
#: These hand their further arguments to `Pipeline`.
LIKE_PIPELINE = {"pipeline": "Pipeline", "derive": "Pipeline"}


def words_by_test():
    """For each test the words in its strings, and in those of the constants and helpers that it names."""
    for tree in TREES:
        own = {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef)}
        own |= {ast.unparse(node.targets[0]): node for node in tree.body if isinstance(node, ast.Assign)}
        for name, test in own.items():
            if name.startswith("test_"):
                used = [own[node.id] for node in ast.walk(test) if isinstance(node, ast.Name) and node.id in own]
                constants = (
                    node for part in (test, *used) for node in ast.walk(part) if isinstance(node, ast.Constant)
                )
                yield {word for node in constants for word in re.findall(r"[\w-]+", str(node.value))}


def test_every_option_is_given():
    """An option that many commands share needs one test; any other needs one with each command that has it."""
    tests, users = list(words_by_test()), defaultdict(list)
    for name, command in commands.commands.items():
        for option in command.params:
            if isinstance(option, click.Option):
                users[tuple(option.opts)].append(name)
    missing = []
    for flags, names in users.items():
        giving = [words for words in tests if words & set(flags)]
        lacking = [name for name in names if not any(name in words for words in giving)]
        if len(names) < 5 or lacking == names:
            missing += [f"{name} {flags[-1]}" for name in lacking]
    assert not missing, ", ".join(missing)


def public_functions():
    """(the name that it is called by, its parameters) for all that `cutflow` exports."""
    for name in cutflow.__all__:
        thing = getattr(cutflow, name)
        if inspect.isfunction(thing) or name in ("Model", "Lattice", "Truncation", "Pipeline"):
            yield name, list(inspect.signature(thing).parameters.values())
        for owner in thing.__mro__ if inspect.isclass(thing) else ():
            for member, function in vars(owner).items():
                if inspect.isfunction(function) and f"{member}(" in MANUAL and not member.startswith("_"):
                    yield member, list(inspect.signature(function).parameters.values())[1:]


MANUAL = (ROOT / "docs/api.md").read_text(encoding="utf-8")


def test_every_argument_is_given():
    keywords, positional = defaultdict(set), defaultdict(int)
    for call in (node for tree in TREES for node in ast.walk(tree) if isinstance(node, ast.Call)):
        name = getattr(call.func, "attr", None) or getattr(call.func, "id", None)
        for each in (name, LIKE_PIPELINE.get(name)):
            keywords[each] |= {keyword.arg for keyword in call.keywords}
            positional[each] = max(positional[each], len(call.args))
    called = set(keywords)
    missing = [
        f"{name}({parameter.name})"
        for name, parameters in public_functions()
        for place, parameter in enumerate(parameters)
        if parameter.name not in keywords[name]
        and (place >= positional[name] or parameter.kind == parameter.KEYWORD_ONLY)
        and parameter.kind != parameter.VAR_KEYWORD
        and re.search(rf"\b{parameter.name}\b", MANUAL)
    ]
    missing += [name for name, _ in public_functions() if name not in called]
    assert not missing, ", ".join(missing)
