"""Write reference.md from the docstrings: python docs/reference.py."""

import inspect
import re
import textwrap
from pathlib import Path

import symobs as so
from symobs.design.margins import Margins

TOPICS = {
    "Plants": "System DiscreteSystem DescriptorSystem linearize load Problem",
    "Structure": "observability controllability Structure floquet Floquet",
    "Algebra": "transition boundary stable_for canonical Canonical",
    "Designs": "observer state_feedback kalman lqr Design Formula Definition controller Controller "
    "adaptive_observer AdaptiveObserver",
    "Loops": "feedback servo Margins",
    "Checks": "certify Certificate quality Quality",
    "Toolbox": "discretize lift lyapunov norm zeros frequency_response FrequencyResponse",
    "Simulation": "simulate estimate Response sweep Sweep plot_gain plot_multipliers",
    "Errors and warnings": "SymobsError ModelError DesignError LimitError ModelWarning PoorGainWarning",
}
_PLANT = so.System("-1", C="1")
_ONLY_RETURNED = {"Structure": type(so.observability(_PLANT)), "Floquet": type(so.floquet(_PLANT))}
_ONLY_RETURNED["Canonical"] = type(so.canonical(_PLANT, "observer"))
_ONLY_RETURNED["Margins"] = Margins


def entries(names):
    """Each name with its object, and after a class its methods."""
    for name in names.split():
        item = _ONLY_RETURNED.get(name) or getattr(so, name)
        yield name, item
        for member, method in inspect.getmembers(item, callable) if inspect.isclass(item) else ():
            if not member.startswith("_") and getattr(method, "__module__", "").startswith("symobs"):
                yield f"{name}.{member}", method


def arguments(item):
    """The signature that a user calls, or None for a class that only symobs builds."""
    if inspect.isclass(item) and "Args:" not in item.__doc__:
        return None
    parameters = inspect.signature(item).parameters.values()
    return inspect.Signature([p.replace(annotation=p.empty) for p in parameters if p.name != "self"])


def sections(item):
    """{title: text}. The text before the first title has the title ""."""
    first, *rest = re.split(r"^(Args|Attributes|Returns|Raises|Example):\n", inspect.getdoc(item), flags=re.M)
    pairs = zip(rest[::2], rest[1::2], strict=True)
    return {"": first.strip()} | {title: textwrap.dedent(text).strip() for title, text in pairs}


def items(text):
    """{name: meaning}, from a section of arguments, attributes or errors."""
    lines = (" ".join(line.split()) for line in re.split(r"\n(?=\S)", text))
    return dict(line.split(": ", 1) for line in lines)


def _entry(name, item):
    parts, signature = sections(item), arguments(item)
    blocks = [f"{'####' if '.' in name else '###'} `{name}{signature or ''}`", parts[""]]
    for title, column in (("Args", "argument"), ("Attributes", "attribute")):
        if title in parts:
            meanings = {key: text.replace("|", r"\|") for key, text in items(parts[title]).items()}
            rows = [f"| `{key}` | {text} |" for key, text in meanings.items()]
            blocks.append("\n".join([f"| {column} | meaning |", "| --- | --- |", *rows]))
    outcomes = [f"- Returns: {' '.join(parts['Returns'].split())}"] if "Returns" in parts else []
    if "Raises" in parts:
        outcomes += [f"- `{error}`: {cause}" for error, cause in items(parts["Raises"]).items()]
    return "\n\n".join(filter(None, [*blocks, "\n".join(outcomes)]))


def page():
    blocks = [
        "# Reference",
        "Every public name, from its docstring. `help` shows the same with an example. The\n"
        "[conventions](interface.md) hold throughout.",
    ]
    for topic, names in TOPICS.items():
        blocks += [f"## {topic}", *(_entry(name, item) for name, item in entries(names))]
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(page(), encoding="utf-8")
