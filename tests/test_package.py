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
