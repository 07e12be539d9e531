"""Writes the `#>` expectations of the textbook models and the examples, without running the compiler.

usage: python -m tests.textbook.answers.write
"""

import inspect
from pathlib import Path

from tests.textbook.answers import examples, forward, inference
from tests.textbook.answers.laws import Law

TEXTBOOK = Path(__file__).parent.parent
EXAMPLES = TEXTBOOK.parent.parent / "examples"
# Twice the default tolerances.
MOMENTS, QUANTILES, EVIDENCE = 2e-4, 2e-3, 2e-3


def expectations(name, answer):
    """A string is an expectation as it stands."""
    if isinstance(answer, str):
        return [f"{name} {answer}"]
    if name == "log_evidence":
        rows = [(name, answer, EVIDENCE)]
    elif isinstance(answer, Law):
        spread = answer.sd or answer.spread
        rows = [(f"{name}.mean", answer.mean, MOMENTS * spread), (f"{name}.sd", answer.sd, MOMENTS * spread)]
        rows += [(f"{name}.q({level})", value, QUANTILES * spread) for level, value in answer.quantiles]
    else:
        rows = [(f"{name}.mean", answer, MOMENTS * min(answer, 1 - answer))]
    return [f"{path} = {value:.12g} +- {slack:.2g}" for path, value, slack in rows if value is not None]


def write(model, runs):
    """`runs` is a dictionary of answers, or a list of pairs of the options of a run and its answers."""
    lines = [model.read_text(encoding="utf-8").split("\n#>")[0].rstrip(), ""]
    for options, answers in [("", runs)] if isinstance(runs, dict) else runs:
        lines.append(f"#> run {options}".rstrip())
        lines += [f"#> expect {line}" for item in answers.items() for line in expectations(*item)]
    model.write_text("\n".join([*lines, ""]), encoding="utf-8")


def main():
    for folder, module in ((TEXTBOOK, forward), (TEXTBOOK, inference), (EXAMPLES, examples)):
        for name, answer in inspect.getmembers(module, inspect.isfunction):
            if answer.__module__ == module.__name__ and not name.startswith("_"):
                write(folder / f"{name}.hyb", answer())


if __name__ == "__main__":
    main()
