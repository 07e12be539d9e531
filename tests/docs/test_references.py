"""What the pages point at exists, and what they list is complete."""

import re

import pytest

from hybitc.cli.group import command
from hybitc.diagnostics import limits
from hybitc.families.catalogue import FAMILIES
from tests.docs.pages import PAGES, ROOT, prose, text_of


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_links_and_paths_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https:)(\S+?)\)", re.sub(r"`[^`]*`", "", prose(page))):
        path, _, anchor = link.partition("#")
        target = ((ROOT / page).parent / path).resolve() if path else ROOT / page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
    paths = r"(?:`(\w+)` in )?`((?:hybitc|tests|stdlib|grammar|examples)/[\w./]*)`"
    for name, path in re.findall(paths, prose(page)):
        assert (ROOT / path).exists(), path
        assert not (name and path.endswith(".py")) or name in text_of(path), name


def test_the_readme_lists_every_page():
    assert [page for page in PAGES[1:] if f"]({page})" not in text_of("README.md")] == []


def test_every_example_is_listed():
    listed = re.findall(r"\]\((\w+\.hyb)\)", text_of("examples/README.md"))
    assert sorted(listed) == sorted(file.name for file in ROOT.glob("examples/*.hyb"))


def test_every_option_is_described():
    flags = {each.opts[0] for sub in command.commands.values() for each in sub.params}
    page = text_of("docs/command.md")
    assert [flag for flag in flags if flag.startswith("-") and f"`{flag}" not in page] == []


@pytest.mark.parametrize("page", ["docs/distributions.md", "docs/language.md"])
def test_every_distribution_is_described(page):
    assert [name for name in FAMILIES if f"`{name}(" not in text_of(page)] == []


def test_the_stated_limits_are_the_real_ones():
    table = text_of("docs/accuracy.md").partition("## Stated limits")[2]
    stated = [
        int(number.replace(",", "")) << (20 if unit == " MiB" else 0)
        for number, unit in re.findall(r"\| ([\d,]+)( MiB| bits)? \|", table)
    ]
    assert stated == [value for name, value in vars(limits).items() if name.isupper()]
