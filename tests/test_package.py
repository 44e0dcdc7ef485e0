import ast
import re

from support import ROOT

from inkbeam.schemas.tables import SCHEMAS


def test_every_column_is_documented():
    manual = (ROOT / "docs" / "tables.md").read_text()
    for name, schema in SCHEMAS.items():
        section = manual.split(f"\n## {name}\n")[1].split("\n## ")[0]
        for field in schema:
            assert f"| `{field.name}` |" in section, (name, field.name)


def anchors_of(page):
    headings = re.findall(r"^#+ (.+)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_the_manuals_links_lead_to_files_and_headings():
    for page in (ROOT / "README.md", ROOT / "CONTRIBUTING.md", *ROOT.glob("docs/*.md")):
        for path, anchor in re.findall(r"\]\(([^):#]*)#?([^):]*)\)", page.read_text("utf-8")):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            assert not anchor or anchor in anchors_of(target), (page.name, path, anchor)


def test_all_that_the_benchmarks_import_from_the_package_is_there():
    """They are too slow to run here, and some need peers that are not installed."""
    for file in (*ROOT.glob("benchmarks/*.py"), *ROOT.glob("tools/*.py")):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("inkbeam"):
                names = [alias.name for alias in node.names]
                module = __import__(node.module, fromlist=names)
                assert all(hasattr(module, name) for name in names), (file.name, node.lineno)
