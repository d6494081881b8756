"""A law as a source file in Python, C or MATLAB."""

from collections.abc import Mapping
from dataclasses import replace
from textwrap import indent, wrap

import sympy as sp

from symobs.algebra.symbols import t
from symobs.numerics.evaluate import checked_program
from symobs.numerics.languages import C99, MATLAB, NUMPY, Language, identifiers, plain_text
from symobs.systems.linear import CHANGE, Linear, Term


def _results(law: Linear) -> dict[str, str]:
    """The functions of the signals that a file offers, each with the signal that it returns."""
    if law.state is None:
        return {"update": law.output}
    return {"update": CHANGE} if law.output == law.state else {"update": CHANGE, "output": law.output}


def _comment(law: Linear, names: Mapping[str, str]) -> list[str]:
    change = f"{law.state}[k+1]" if law.time.discrete else f"{law.state}'"
    returns = [
        f"{function} returns {change if signal == CHANGE else signal}"
        for function, signal in _results(law).items()
    ]
    lines = [f"{law.title} written by symobs.", "", *(f"    {line}" for line in law.text()), ""]
    lines += [*law.notes, f"The {', and the '.join(returns)}."]
    if law.time.discrete:
        lines.append("The step k counts from 0.")
    return lines + [
        f"{spelled} is the parameter {plain_text(name)}."
        for name, spelled in names.items()
        if spelled != name
    ]


def _table(
    law: Linear, name: str, language: Language, names: Mapping[str, str]
) -> tuple[list[tuple[str, str]], list[list[str]]]:
    """(assignments, one row of entries for each distinct step)."""
    steps = law.matrices[name].steps
    steps = steps[:1] if len(set(steps)) == 1 else steps
    entries = [entry for step in steps for entry in step.flat()]
    spelling = {sp.Symbol(given): spelled for given, spelled in names.items()}
    if t in spelling:  # in discrete time, t is a parameter like any other
        entries = [entry.xreplace({t: sp.Symbol(" t")}) for entry in entries]
        spelling[sp.Symbol(" t")] = spelling.pop(t)
    program, _ = checked_program(entries, spelling)
    texts, size = list(map(language.text, program.outputs)), len(steps[0])
    rows = [texts[first : first + size] for first in range(0, len(texts), size)]
    return [(variable, language.text(value)) for variable, value in program.lines], rows


def _wrapped(items: list[str], margin: str, ending: str = "") -> str:
    lines = wrap(
        ", ".join(item.replace(" ", "\0") for item in items),
        100,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return f"{ending}\n{margin}".join(lines).replace("\0", " ")


def python_source(law: Linear, stem: str) -> str:
    names = {
        name: f"p_{spelled}" if spelled in law.arguments else spelled
        for name, spelled in identifiers(law.parameters, prefixed=False).items()
    }
    head, tail = law.time.clock.name, "".join(f", {name}" for name in names.values())
    parts = ['"""' + "\n".join(_comment(law, names)) + '\n"""\n\nimport numpy as np']
    for name in law.matrices:
        lines, rows = _table(law, name, NUMPY, names)
        body = [f"{variable} = {text}" for variable, text in lines]
        if law.time.discrete:
            table = (
                "np.array([\n"
                + "".join(f"    [{_wrapped(row, '     ')}],\n" for row in rows)
                + f"]).reshape(-1, *{law.matrices[name].shape})"
            )
            if not names:
                parts.append(f"_STEPS_{name} = {table}")
            body += [
                f"table = {table if names else f'_STEPS_{name}'}",
                f"return table[np.asarray(k) % {len(rows)}]",
            ]
        else:
            body = [
                "t = np.asarray(t, dtype=np.float64)",
                *body,
                f"values = [\n    {_wrapped(rows[0], '    ')},\n]",
            ]
            body.append(
                "return np.stack(np.broadcast_arrays(t, *values)[1:], axis=-1).reshape(t.shape + "
                f"{law.matrices[name].shape})"
            )
        parts.append(f"def matrix_{name}({head}{tail}):\n" + indent("\n".join(body), "    "))
    if law.gain:
        parts.append(f"gain = matrix_{law.gain}")
    # An underscore keeps the signals that are worked out apart from the parameters.
    local = {name: f"_{name}" for name in law.equations}
    equations = {
        local[name]: tuple(Term(sign, matrix, local.get(signal, signal)) for sign, matrix, signal in terms)
        for name, terms in law.equations.items()
    }
    renamed = replace(law, equations=equations)
    product = f"matrix_{{}}({head}{tail}) @ {{}}"
    for function, result in _results(law).items():
        *earlier, last = renamed.needed_for(local[result])
        body = [f"{signal} = np.ravel({signal})" for signal in law.arguments]
        body += [f"{signal} = {renamed.right_side(signal, product)}" for signal in earlier]
        body.append(f"return {renamed.right_side(last, product)}")
        parts.append(
            f"def {function}({head}, {', '.join(law.arguments)}{tail}):\n" + indent("\n".join(body), "    ")
        )
    return "\n\n\n".join(parts) + "\n"


def c_source(law: Linear, stem: str) -> str:
    names, prefix = identifiers(law.parameters, prefixed=True), function_name(stem)
    declared = ", ".join(
        ["long long k" if law.time.discrete else "double t", *(f"double {name}" for name in names.values())]
    )
    passed = ", ".join([law.time.clock.name, *names.values()])
    comment = _comment(law, names)
    if law.time.discrete:
        advances = f", and then moves {law.state} on to the next step in place" if law.state else ""
        comment.append(f"Call {prefix}_step once a sample. It writes {law.output} to out{advances}.")
    comment.append("Matrices are stored by rows. Link with -lm.")
    parts = ["/*\n" + "".join(f" * {line}".rstrip() + "\n" for line in comment) + " */\n\n#include <math.h>"]
    for name in law.matrices:
        (lines, rows), size = (
            _table(law, name, C99, names),
            law.matrices[name].shape[0] * law.matrices[name].shape[1],
        )
        body = [f"const double {variable} = {text};" for variable, text in lines]
        storage = "static const" if law.time.discrete and not names else "const"
        body.append(
            f"{storage} double table[{len(rows)}][{size}] = {{\n"
            + "".join(f"    {{{_wrapped(row, '     ')}}},\n" for row in rows)
            + "};"
        )
        step = f"(k % {len(rows)} + {len(rows)}) % {len(rows)}" if len(rows) > 1 else "0"
        body += [
            " ".join(f"(void){argument};" for argument in passed.split(", ")),
            f"for (int i = 0; i < {size}; i++) out[i] = table[{step}][i];",
        ]
        head = f"void {prefix}_gain" if name == law.gain else f"static void {prefix}_matrix_{name}"
        parts.append(_c_function(f"{head}({declared}, double out[{size}])", body))
    loops = [
        "for (int i = 0; i < rows; i++)",
        "    for (int j = 0; j < columns; j++) sum[i] += sign * M[i * columns + j] * x[j];",
    ]
    parts.append(
        _c_function(
            (
                f"static void {prefix}_accumulate(double *sum, double sign, const double *M, "
                "const double *x, int rows, int columns)"
            ),
            loops,
        )
    )

    signals = [f"const double {signal}[{law.sizes[signal]}]" for signal in law.arguments]
    for function, result in _results(law).items():
        body = [*_c_signals(law, law.needed_for(result), prefix, passed), _c_copy(law, "out", result)]
        head = f"void {prefix}_{function}({declared}, {', '.join(signals)}, double out[{law.sizes[result]}])"
        parts.append(_c_function(head, body))
    if law.time.discrete:
        body = [*_c_signals(law, list(law.equations), prefix, passed), _c_copy(law, "out", law.output)]
        if law.state:
            signals[0] = signals[0].removeprefix("const ")
            body.append(_c_copy(law, law.state, CHANGE))
        head = f"void {prefix}_step({declared}, {', '.join(signals)}, double out[{law.sizes[law.output]}])"
        parts.append(_c_function(head, body))
    return "\n\n".join(parts) + "\n"


def _c_signals(law: Linear, targets: list[str], prefix: str, passed: str) -> list[str]:
    """Statements that work out these signals."""
    terms = [(target, term) for target in targets for term in law.equations[target]]
    matrices = list(dict.fromkeys(term.matrix for _, term in terms if term.matrix))
    arrays = [f"{name}[{law.matrices[name].shape[0] * law.matrices[name].shape[1]}]" for name in matrices]
    arrays += [f"{target}[{law.sizes[target]}] = {{0.0}}" for target in targets]
    used = {term.signal for _, term in terms}
    body = [f"double {', '.join(arrays)};", *(f"(void){name};" for name in law.arguments if name not in used)]
    body += [
        f"{prefix}_{'gain' if name == law.gain else f'matrix_{name}'}({passed}, {name});" for name in matrices
    ]
    for target, (sign, matrix, signal) in terms:
        if matrix:
            rows, columns = law.matrices[matrix].shape
            body.append(f"{prefix}_accumulate({target}, {sign:.1f}, {matrix}, {signal}, {rows}, {columns});")
        else:
            operation = "+=" if sign > 0 else "-="
            body.append(f"for (int i = 0; i < {law.sizes[target]}; i++) {target}[i] {operation} {signal}[i];")
    return body


def _c_copy(law: Linear, target: str, signal: str) -> str:
    return f"for (int i = 0; i < {law.sizes[signal]}; i++) {target}[i] = {signal}[i];"


def _c_function(head: str, body: list[str]) -> str:
    return f"{head}\n{{\n" + indent("\n".join(body), "    ") + "\n}"


def function_name(stem: str) -> str:
    name = plain_text(stem)
    return name if name[:1].isalpha() else f"design_{name}"


def matlab_source(law: Linear, stem: str) -> str:
    names = identifiers(law.parameters, prefixed=True)
    passed, results = ", ".join([law.time.clock.name, *names.values()]), _results(law)
    comment = _comment(law, names)
    body = [" ".join(f"{signal} = {signal}(:);" for signal in law.arguments)]
    body += [f"{name} = {law.right_side(name, f'matrix_{{}}({passed}) * {{}}')};" for name in law.equations]
    body += [f"{function} = {signal};" for function, signal in results.items()]
    returned = list(results)
    if law.gain:
        comment.append(f"Ask for the gain alone to leave out {', '.join(law.arguments)}.")
        body = [f"gain = matrix_{law.gain}({passed});", "if nargout > 1", *(f"    {x}" for x in body), "end"]
        returned.insert(0, "gain")
    head = f"function [{', '.join(returned)}] = {function_name(stem)}({passed}, {', '.join(law.arguments)})"
    parts = ["\n".join([head, *(f"% {line}".rstrip() for line in comment), *body, "end"])]
    for name in law.matrices:
        (lines, rows), (height, width) = _table(law, name, MATLAB, names), law.matrices[name].shape
        body = [f"{variable} = {text};" for variable, text in lines]
        body.append(
            "table = [ ...\n" + "".join(f"    {_wrapped(row, '    ', ' ...')};\n" for row in rows) + "];"
        )
        body.append(
            f"M = reshape(table({f'mod(k, {len(rows)}) + 1' if len(rows) > 1 else 1}, :), {width}, "
            f"{height}).';"
        )
        parts.append(f"function M = matrix_{name}({passed})\n" + "\n".join(body) + "\nend")
    if any("choose(" in part for part in parts):
        parts.append(
            "function value = choose(condition, value, other)\nif ~condition\n    value = other;\nend\nend"
        )
    return "\n\n".join(parts) + "\n"


SOURCES = {".py": python_source, ".c": c_source, ".m": matlab_source}
