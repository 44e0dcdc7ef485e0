"""Do Spark and Polars read every value of every table, and answer `deeds.sql`, as DuckDB does?

Each engine adds up each column: numbers as they are, texts by their bytes, and lists, maps and
structs by all that is in them. With no `--output`, small outputs of every kind are made.
"""

import argparse
import glob
import math
import os
import runpy
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from unittest.mock import patch

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

import inkbeam
from benchmarks.synthetic_output import BATCH_PAGES, Templates, scan_name, stage_batches
from inkbeam.output import parquet
from inkbeam.output.compaction import small_groups, stage_merged
from inkbeam.output.folder import EMPTY_PART, Output
from inkbeam.output.offers import accept_offers
from inkbeam.output.removal import withdraw
from inkbeam.schemas.records import Known
from inkbeam.schemas.tables import SCHEMAS

ROOT = Path(__file__).parents[1]
EARLIER = ROOT / "tests" / "stored" / "1" / "output"  # as release 7005c21 wrote it
DEEDS = (ROOT / "examples" / "deeds.sql").read_text(encoding="utf-8")
_BATCHES = 4
# The person and place that most dated records name, so that the query has an answer.
_COMMONEST = """
    SELECT person.value, coalesce(place.authority_name, place.value), year(date_min)
    FROM records JOIN entities AS person USING (page_id, record)
    JOIN entities AS place USING (page_id, record)
    WHERE person.type = 'PER' AND place.type = 'LOC' AND date_min IS NOT NULL
      AND person.value IS NOT NULL AND place.value IS NOT NULL
    GROUP BY ALL ORDER BY count(*) DESC, 1, 2, 3 LIMIT 1
"""
Row = tuple[object, ...]


def example(name: str) -> dict[str, Callable]:
    return runpy.run_path(str(ROOT / "examples" / f"query_{name}.py"))


class Sql:
    """What DuckDB and Spark share. A child has the forms in which their dialects differ."""

    text = days = micros = total = ""

    def sums(self, table: str, schema: pa.Schema) -> Row:
        cells = [(f"{table}.{self.quoted(own.name)}", own.type) for own in schema]
        sums = (f"count({cell}), sum({self.number(cell, kind)})" for cell, kind in cells)
        return self.rows(f"SELECT count(*), {', '.join(sums)} FROM {table}", {})[0]

    def deeds(self, parameters: dict[str, object]) -> list[Row]:
        return self.rows(DEEDS, parameters)

    def number(self, cell: str, kind: pa.DataType) -> str:
        if pa.types.is_map(kind):
            halves = (f"map_keys({cell})", f"map_values({cell})")
            return " + ".join(self.number(half, pa.list_(pa.string())) for half in halves)
        if pa.types.is_struct(kind):
            return " + ".join(self.number(f"{cell}.{self.quoted(f.name)}", f.type) for f in kind)
        if pa.types.is_list(kind):
            cell = self.total.format(cell, self.number("item", kind.value_type))
        elif form := {pa.string(): self.text, pa.date32(): self.days}.get(kind):
            cell = form.format(cell)
        elif pa.types.is_timestamp(kind):
            cell = self.micros.format(cell)
        return f"coalesce(CAST({cell} AS DOUBLE), 0)"


class DuckDb(Sql):
    text, days, micros = "strlen({})", "({} - DATE '1970-01-01')", "epoch_us({})"
    total = "list_sum(list_transform({}, lambda item: {}))"
    quoted = '"{}"'.format

    def open(self, output: Path) -> None:
        self._database = example("duckdb")["connect"](output)
        parts = f"{glob.escape(str(output))}/posteriors/*.parquet"
        self._database.read_parquet(parts, union_by_name=True).create_view("posteriors")

    def rows(self, sql: str, parameters: dict[str, object]) -> list[Row]:
        return self._database.execute(sql, parameters).fetchall()


class Spark(Sql):
    text, days, micros = "octet_length({})", "unix_date({})", "unix_micros({})"
    total = "aggregate({}, 0D, (so_far, item) -> so_far + {})"
    quoted = "`{}`".format

    def __init__(self) -> None:
        os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
        self._example = example("spark")
        self.session = self._example["local_session"](1)

    def open(self, output: Path) -> None:
        self._example["add_views"](self.session, output)

    def rows(self, sql: str, parameters: dict[str, object]) -> list[Row]:
        return list(map(tuple, self._example["query"](self.session, sql, parameters).collect()))


class Polars:
    def open(self, output: Path) -> None:
        self._output, self._example = output, example("polars")

    def sums(self, table: str, schema: pa.Schema) -> Row:
        sums = [pl.len()]
        for field in schema:
            cell = pl.col(field.name)
            sums.append(cell.count().alias(f"{field.name} count"))
            sums.append(self.number(cell, field.type).sum().alias(f"{field.name} sum"))
        rows = self._example["scan"](self._output, table)
        return rows.select(sums).collect(engine="streaming").row(0)

    def deeds(self, parameters: dict[str, object]) -> list[Row]:
        return self._example["deeds"](self._output, **parameters).collect().rows()

    def number(self, cell: pl.Expr, kind: pa.DataType) -> pl.Expr:
        if pa.types.is_map(kind):
            entries = pl.List(pl.Struct({"key": pl.String, "value": pl.String}))
            pairs = pa.struct([("key", pa.string()), ("value", pa.string())])
            return self.number(cell.cast(entries), pa.list_(pairs))
        if pa.types.is_struct(kind):
            return pl.sum_horizontal(self.number(cell.struct.field(f.name), f.type) for f in kind)
        if pa.types.is_list(kind):
            cell = cell.list.eval(self.number(pl.element(), kind.value_type)).list.sum()
        elif pa.types.is_string(kind):
            cell = cell.str.len_bytes()
        return cell.to_physical().cast(pl.Float64).fill_null(0)


def answers(engine: Sql | Polars, output: Path, parameters: dict[str, object]) -> dict[str, object]:
    """Add up every table that the output has, and run the query."""
    engine.open(output)
    found: dict[str, object] = {
        table: [cell or 0 for cell in engine.sums(table, pq.read_schema(first))]
        for table in SCHEMAS
        if (first := output / table / EMPTY_PART).exists()
    }
    return found | {"deeds": sorted(engine.deeds(parameters))}


def differences(found: dict[str, object], expected: dict[str, object]) -> list[str]:
    def is_same(name: str) -> bool:
        if name == "deeds":
            return found[name] == expected[name]
        pairs = zip(found[name], expected[name], strict=True)
        return all(math.isclose(a, b, rel_tol=1e-10) for a, b in pairs)

    return [name for name in expected if not is_same(name)]


def question(output: Path) -> dict[str, object]:
    (engine := DuckDb()).open(output)
    person, place, year = next(iter(engine.rows(_COMMONEST, {})), ("", "", 0))
    return {"person": person, "place": place, "first": year, "last": year}


def small_outputs(read: Path, work: Path) -> Iterator[Path]:
    """Make outputs of every kind from the pages of `read`."""
    templates, pages = Templates.of(Output.open(str(read))), _BATCHES * BATCH_PAGES

    def with_new_pages(output: Path) -> Path:
        with inkbeam.publishing(output) as publisher:
            stage_batches(publisher.staging, templates, range(_BATCHES), pages)
        return output

    yield (fresh := with_new_pages(work / "fresh"))
    # With small row groups, so that a removal copies most of them as they are.
    with patch.object(parquet, "GROUP_BYTES", 1):
        with inkbeam.publishing(compacted := shutil.copytree(fresh, work / "compacted")) as own:
            for group in small_groups(own.output):
                stage_merged(group, own.staging)
            accept_offers(own)
        yield compacted
        with inkbeam.publishing(spliced := shutil.copytree(compacted, work / "spliced")) as own:
            withdraw(own, {Known(scan_name(pages // 2), None)})
        yield spliced
    yield shutil.copytree(EARLIER, work / "7005c21")
    yield with_new_pages(shutil.copytree(EARLIER, work / "7005c21, then today"))
    later = shutil.copytree(fresh, work / "today, then 7005c21")
    for part in EARLIER.glob("*/2*.parquet"):
        if part.parent.name in SCHEMAS:
            shutil.copy(part, later / part.parent.name)
    yield later


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, action="append", help="may be repeated")
    parser.add_argument("--work", type=Path, default=Path("out/bench"))
    parser.add_argument("--data", help="not used: the pages are the examples")
    given = parser.parse_args()
    if not (outputs := given.output):
        shutil.rmtree(work := given.work.resolve() / "engines", ignore_errors=True)
        inkbeam.run(ROOT / "examples" / "pages", work / "read", workers=1)
        outputs = list(small_outputs(work / "read", work))
    engines = {"Polars": Polars(), "Spark": (spark := Spark())}
    print(f"DuckDB {duckdb.__version__}, Polars {pl.__version__}, Spark {spark.session.version}")
    agree = True
    for output in outputs:
        expected = answers(DuckDb(), output, parameters := question(output))
        print(f"{output.name}: {expected['pages'][0]:,} pages, {len(expected['deeds']):,} deeds")
        for name, engine in engines.items():
            began = time.monotonic()
            wrong = differences(answers(engine, output, parameters), expected)
            verdict = f"DIFFERS in {', '.join(wrong)}" if wrong else "as DuckDB"
            print(f"  {name}: {verdict}, {time.monotonic() - began:.1f} s", flush=True)
            agree = agree and not wrong
    spark.session.stop()
    sys.exit(not agree)


if __name__ == "__main__":
    main()
