"""The cached reference answers. `python -m benchmarks.fresh.references [names]` recomputes them."""

import importlib
import json
import sys
import time
from pathlib import Path

from benchmarks.fresh.case import BUILDERS, build
from benchmarks.fresh.integrate import Answer, Answers

CACHE = Path(__file__).with_name("references.json")
THEMES = ("small", "regressions", "hierarchical", "latent", "forecasts", "discrete")


def all_names() -> list[str]:
    for theme in THEMES:
        importlib.import_module(f"benchmarks.fresh.{theme}")
    return list(BUILDERS)


def cached(name: str, data_digest: str) -> Answers:
    entry = json.loads(CACHE.read_text())[name]
    if entry["data"] != data_digest:
        sys.exit(f"The data of {name} have changed: run python -m benchmarks.fresh.references {name}")
    return {query: Answer(**numbers) for query, numbers in entry["queries"].items()}


def main() -> None:
    names = all_names()
    entries = json.loads(CACHE.read_text()) if CACHE.exists() else {}
    for name in sys.argv[1:] or names:
        start = time.process_time()
        case = build(name)
        answers = case.reference()
        entries[name] = {"data": case.data_digest, "queries": {q: a._asdict() for q, a in answers.items()}}
        lines = (f"{json.dumps(n)}: {json.dumps(entries[n])}" for n in names if n in entries)
        CACHE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
        worst = max(answer.error / answer.sd for answer in answers.values())
        print(f"{name:28} {time.process_time() - start:5.1f} s  error {worst:.1e} sd", flush=True)


if __name__ == "__main__":
    main()
