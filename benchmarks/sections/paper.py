"""The experiments of the HyBit paper, on this compiler."""

from pathlib import Path

from benchmarks import page
from benchmarks.hybrid_problems import genes
from benchmarks.process import Options, Record, measure_hybitc, solve
from benchmarks.sized_problems import general_gamma, pieced_normal

TITLE = "The paper's experiments"
KINDS = ("linear", "exponential")
BITS, PIECES = (4, 8, 12), (4, 16, 64, 256)
ENUMERATED_BITS, WIDE_BITS = (8, 12, 16), 40
GENES = (5, 10, 20, 50, 200)


def measure_pieces(options: Options) -> list[Record]:
    runs = []
    for kind in KINDS:
        for bits in BITS[:2] if options.quick else BITS:
            for pieces in (count for count in PIECES if count <= 2**bits):
                flags = ("--bits", bits, "--pieces", pieces)
                run = measure_hybitc(pieced_normal(kind), *flags, time_limit=options.time_limit)
                runs.append({"kind": kind, "bits": bits, "pieces": pieces, **run})
    return runs


def measure_moments(bits: int, options: Options) -> Record:
    problem, limit = general_gamma(1, -3), options.time_limit
    bitwise, answer = solve(problem, "--bits", bits, time_limit=limit)
    result: Record = {"bits": bits, "bitwise": bitwise}
    if bits in ENUMERATED_BITS:
        result["enumerated"], listing = solve(problem, "--bits", bits, "--bins", "all", time_limit=limit)
        if answer and listing:
            mean = sum(
                row["probability"] * (row["lo"] + row["hi"]) / 2 for row in listing["queries"][0]["table"]
            )
            result["difference"] = abs(mean - answer["queries"][0]["mean"])
    return result


def measure(options: Options) -> Record:
    return {
        "pieces": measure_pieces(options),
        "moments": [measure_moments(bits, options) for bits in (*ENUMERATED_BITS, WIDE_BITS)],
        "genes": [{"genes": n, **measure_hybitc(genes(n), time_limit=options.time_limit)} for n in GENES],
    }


def plot_pieces(runs: list[Record], path: Path) -> None:
    with page.picture(path, 1, 2, (13, 4.2)) as (error_panel, time_panel):
        for kind, style in zip(KINDS, ("o-", "s--"), strict=True):
            for index, bits in enumerate(BITS):
                line = [run for run in runs if (run["kind"], run["bits"]) == (kind, bits) and run["answered"]]
                if line:
                    pieces, look = [run["pieces"] for run in line], f"C{index}{style}"
                    errors = [page.plotted_error(run) for run in line]
                    error_panel.loglog(pieces, errors, look, label=f"{kind}, {bits} bits")
                    time_panel.semilogx(pieces, [run["seconds"] for run in line], look)
        error_panel.set_ylabel("error, in posterior sds")
        time_panel.set(ylabel="seconds", ylim=(0, None))
        for panel in (error_panel, time_panel):
            panel.set_xlabel("pieces")
            panel.set_xticks(PIECES, [str(count) for count in PIECES])


def pieces_table(runs: list[Record]) -> str:
    rows: dict[tuple[str, int], dict[int, str]] = {}
    for run in runs:
        cells = rows.setdefault((run["kind"], run["bits"]), dict.fromkeys(PIECES, ""))
        cells[run["pieces"]] = f"{page.error_of(run)} in {page.time_of(run)}"
    header = ["kind", "bits", *(f"{count} pieces" for count in PIECES)]
    return page.table(header, [[*key, *cells.values()] for key, cells in rows.items()])


def moments_table(results: list[Record]) -> str:
    rows = []
    for result in results:
        cells = ["too many cells", page.ABSENT]
        if run := result.get("enumerated"):
            cells = [page.time_of(run), page.times(page.ratio(run, result["bitwise"]))]
        difference = f"{result['difference']:.0e}" if "difference" in result else page.ABSENT
        rows.append([result["bits"], page.time_of(result["bitwise"]), *cells, difference])
    return page.table(["bits", "bitwise", "enumerated", "ratio", "means differ by"], rows)


def report(results: Record, images: Path) -> page.Report:
    plot_pieces(results["pieces"], images / "pieces-and-bits.png")
    gene_rows = [
        [run["genes"], page.time_of(run), page.error_of(run), page.stat_of(run, "flips")]
        + [page.stat_of(run, "bdd_nodes")]
        for run in results["genes"]
    ]
    blocks = [
        "### Pieces and bits",
        page.prose(
            """A standard normal prior on [-8, 8], blasted with `--bits B --pieces P`, and one noisy reading
            at 2.6. Each cell gives the true error of the mean, and the time."""
        ),
        pieces_table(results["pieces"]),
        "![Error and time against pieces and bits](images/pieces-and-bits.png)",
        "### Bitwise moments and enumeration",
        page.prose(
            """`general_gamma(1, -3, 0, 1)` at `--bits B`. By default the moments come from the marginals of
            the bits. `--bins all` also lists every cell, and its time includes printing them."""
        ),
        moments_table(results["moments"]),
        "### The number of genes",
        "`genes.hyb` at the default tolerance.",
        page.table(["genes", "time", "true error", "flips", "BDD nodes"], gene_rows),
    ]
    return page.Report(blocks, [])
