"""The configs that ship with the package."""

from pathlib import Path

from tdgasci.errors import ConfigError

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the folder inside the package; a checkout has it beside the package.
_FOLDER = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"


def example_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def example_path(name: str) -> Path:
    if name.removesuffix(".toml") not in example_names():
        raise ConfigError("NAME", f"there is no example {name!r}. Choose from: {', '.join(example_names())}.")
    return _FOLDER / f"{name.removesuffix('.toml')}.toml"
