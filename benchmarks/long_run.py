"""Time and memory of one worker over 200 and 2,000 pages."""

from benchmarks.bench import Bench, measure_command, print_table


def main() -> None:
    bench = Bench.from_command_line(__doc__)

    def run(pages: int):
        return measure_command(
            "run", bench.repeated(pages), "-o", bench.fresh("long"), "--workers", 1
        )

    run(1)  # compiles
    start = run(1).cpu_seconds
    rows = (
        [f"{pages:,}", f"{(used.cpu_seconds - start) / (pages - 1):.3f}", f"{used.peak_mb:.0f}"]
        for pages in (200, 2000)
        for used in [run(pages)]
    )
    print_table("One worker", ["pages", "CPU-s a page, start-up aside", "peak MB"], rows)


if __name__ == "__main__":
    main()
