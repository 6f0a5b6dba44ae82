"""Where the built-in truncations and example configs are."""

from pathlib import Path

from cutflow.errors import InputError

_PACKAGE = Path(__file__).parents[1]
#: A wheel carries `configs/` inside the package; a checkout has it alongside.
CONFIGS = _PACKAGE / "_configs" if (_PACKAGE / "_configs").is_dir() else _PACKAGE.parent / "configs"


def scheme_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted(CONFIGS.glob("*.toml"))}


def config_path(given: str | Path) -> Path:
    """The file that the user means: a path, or else the bare name of a built-in example."""
    path = Path(given).expanduser()
    examples = {path.stem: path for path in sorted((CONFIGS / "examples").glob("*.toml"))}
    if path.is_file() or path.suffix or len(path.parts) != 1:
        return path
    if path.name.lower() not in examples:
        raise InputError(f"there is no config file {str(given)!r}; the built-in examples are {', '.join(examples)}")
    return examples[path.name.lower()]
