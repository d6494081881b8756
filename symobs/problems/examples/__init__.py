"""The problem files that ship with the package. The first line of each says what it is."""

from importlib.resources import files

from symobs.display import brief, suggestion
from symobs.errors import ModelError


def example_names() -> list[str]:
    return sorted(
        path.name.removesuffix(".toml") for path in files(__name__).iterdir() if path.name.endswith(".toml")
    )


def example_text(name: str) -> str:
    if name not in example_names():
        raise ModelError(f"There is no example {brief(name, 60)}{suggestion(name, example_names())}")
    return files(__name__).joinpath(f"{name}.toml").read_text(encoding="utf-8")
