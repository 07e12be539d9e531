"""Fuzzes one reader with atheris: `python tests/fuzz/run.py TARGET --seconds N`.

An input that fails is saved in the current folder as `crash-...` or `timeout-...`.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import atheris

sys.path.insert(0, str(Path(__file__).parents[2]))

with atheris.instrument_imports(include=["hybitc"]):
    from tests.fuzz.targets import TARGETS


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", choices=TARGETS)
    parser.add_argument("--seconds", type=int, default=60)
    options = parser.parse_args()
    target = TARGETS[options.target]

    # libFuzzer ends the process itself, so the folder outlives it; it holds the inputs that were found.
    folder = Path(tempfile.mkdtemp(prefix=f"hybitc-fuzz-{options.target}-"))
    corpus, dictionary = folder / "corpus", folder / "words"
    corpus.mkdir()
    for number, seed in enumerate(target.seeds):
        (corpus / str(number)).write_bytes(seed.encode())
    escaped = ("".join(f"\\x{byte:02x}" for byte in word.encode()) for word in target.words)
    dictionary.write_text("".join(f'"{word}"\n' for word in escaped))

    def run_one(content):
        target.run(content)

    flags = [f"-max_total_time={options.seconds}", "-timeout=10", f"-dict={dictionary}", "-verbosity=0"]
    atheris.Setup([sys.argv[0], *flags, "-print_final_stats=1", str(corpus)], run_one)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
