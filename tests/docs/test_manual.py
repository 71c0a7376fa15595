"""Every page, present and future: its links resolve, and its commands and TOML are accepted."""

import re
import tomllib
from pathlib import Path

import pytest

from historian.config import plugins
from historian.testing.example import Example
from tests.support.commands import commands, flags, parse, split
from tests.support.configs import parsed

ROOT = Path(__file__).parents[2]
PAGES = {
    str(path.relative_to(ROOT)): path.read_text(encoding="utf-8")
    for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
}
FENCED = re.compile(r"(?ms)^```(\w*)\n(.*?)^```")
ADAPTERS = sorted(path.parent.name for path in ROOT.glob("adapters/*/example.toml"))
OTHER_PROGRAMS_OPTIONS = {"--query-file-limit", "--gen1-lookback-duration"}
ONLY_WITH_OTHER_OPTIONS = {
    "fluidwell": {"mass_flow", "mass_total", "accumulated_mass_total", "clock_offset"}
}
"""Points that an adapter has, but not as its example configures it."""

every_page = pytest.mark.parametrize("page", PAGES)


def blocks(page, *languages):
    return [text for language, text in FENCED.findall(PAGES[page]) if language in languages]


def prose(page):
    return FENCED.sub("", PAGES[page])


def spans(text):
    return [" ".join(each.split()) for each in re.findall(r"`([^`]+)`", text)]


def links(page):
    """The file and the anchor of each link within the project."""
    for target in re.findall(r"\]\((?!\w+:)([^)]+)\)", prose(page)):
        file, _, anchor = target.partition("#")
        path = ((ROOT / page).parent / file).resolve() if file else ROOT / page
        yield str(path.relative_to(ROOT)), anchor


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^-\w ]", "", each).lower().replace(" ", "-") for each in headings}


@every_page
def test_links_resolve(page):
    for file, anchor in links(page):
        assert (ROOT / file).exists()
        assert not anchor or anchor in anchors(file)


def test_the_readme_leads_to_every_page():
    assert set(PAGES) - {file for file, _ in links("README.md")} == {"README.md"}


@every_page
def test_command_lines_parse(page):
    for block in blocks(page, "sh", "console"):
        for line in re.findall(r"(?m)^(?:\$ |sudo |docker .* )?(historian .*)", block):
            parse(line)


@every_page
def test_commands_and_options_in_the_text_exist(page):
    known = {"--help", "--version"}.union(*map(flags, commands().values()))
    for span in spans(prose(page)):
        named = set(re.findall(r"(?<![-\w])--[a-z][-a-z0-9]*", span))
        if re.match(r"historian [a-z]", span):
            assert named <= {"--help", *flags(split(span)[0])}, span
        elif span.startswith("--") and page != "docs/drawing-dashboards.md":
            assert named <= known | OTHER_PROGRAMS_OPTIONS, span


def test_the_reference_has_every_command_with_its_arguments_and_options():
    section = PAGES["docs/command-line.md"].split("## Commands\n")[1].split("\n#")[0]
    rows = re.findall(r"(?m)^\| `([^`]+)` \|([^|]*)\|", section)
    listed = {re.sub(r"[][…]", "", usage): set(spans(options)) for usage, options in rows}
    actual = {}
    for name, command in commands().items():
        arguments = [each.metavar for each in command.params if each.param_type_name == "argument"]
        actual[" ".join([name, *arguments])] = flags(command) - {"-c", "--config"}
    assert listed == actual


def test_the_reference_has_every_released_key_of_csv_and_jsonl():
    section = PAGES["docs/command-line.md"].split("## Keys\n")[1].split("\n#")[0]
    listed = {
        (command, key)
        for names, keys in re.findall(r"(?m)^\| (`.*`) \| (.*) \|$", section)
        for command in spans(names)
        for key in spans(keys)
    }
    released = {
        found
        for path in ROOT.glob("tests/release/*/names.txt")
        for found in re.findall(r"(?m)^column (.*): (\w+)$", path.read_text(encoding="utf-8"))
    }
    configured = {("sweep", "frequency"), ("sweep", "factor"), ("report", "volume_forward_error")}
    assert released - listed == configured


def around(block):
    """A configuration in which a page's few tables make sense."""
    tables = tomllib.loads(block)
    if "site" in tables:
        return block
    text = f'site = "s"\n[buses.line1]\nport = "/dev/ttyS9"\n{block}\n'
    for adapter in ADAPTERS:
        example = Example.of(plugins.load_adapter(adapter))
        device = tables.get("devices", {"water": {}}).get(example.name)
        if device is not None and "adapter" not in device:
            own = {k: v for k, v in example.table.items() if not isinstance(v, dict)}
            text += f"[devices.{example.name}]\n"
            text += "".join(f"{key} = {value!r}\n" for key, value in own.items())
    return text


# The block in plugins.md needs that page's plugin, and is run in tests/scaffold.
@pytest.mark.parametrize("page", [page for page in PAGES if page != "docs/plugins.md"])
def test_toml_is_a_valid_configuration(page, tmp_path, monkeypatch):
    (tmp_path / "meter.toml").write_text("[points.level]\nregister = 0\n")
    for block in blocks(page, "toml"):
        for variable in re.findall(r"\$\{(\w+)\}", block):
            monkeypatch.setenv(variable, "secret")
        config = parsed(around(block), tmp_path)
        assert config.devices
        assert not (config.broken_devices or config.broken_outputs)


def as_pattern(name):
    """`pathN_status` stands for each path's, and `standard_volume_…` for all that begin so."""
    return re.escape(name).replace("N", r"\d").replace("…", r"\w+")


@pytest.mark.parametrize("name", [name for name in ADAPTERS if name != "modbus"])
def test_an_instruments_page_has_its_options_and_points_and_no_others(name):
    page = prose(f"docs/instruments/{name}.md")
    example = Example.of(plugins.load_adapter(name))
    head = 'site = "s"\n[buses.line1]\nport = "/dev/ttyS9"\n'
    adapter = parsed(head + example.text).devices[example.name].make_adapter()
    points = [point.name for point in adapter.points]
    mentioned = re.compile("|".join(as_pattern(span.split(" = ")[0]) for span in spans(page)))
    options = set(adapter.options_model.model_fields) - {"points", "tables"}
    assert [each for each in (*points, *options) if not mentioned.fullmatch(each)] == []

    table = page.split("| Point |")[1].split("\n\n")[0]
    listed = spans(" ".join(re.findall(r"(?m)^\| ([^|]*)\|", table)))
    undeclared = {n for n in listed if not any(re.fullmatch(as_pattern(n), p) for p in points)}
    assert undeclared == ONLY_WITH_OTHER_OPTIONS.get(name, set())
