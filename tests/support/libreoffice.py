"""Opens a file in LibreOffice, with the settings of a country, and returns what it shows."""

import csv
import subprocess

from tests.support.peers import program

_SETTINGS = """<oor:items xmlns:oor="http://openoffice.org/2001/registry">
<item oor:path="/org.openoffice.Setup/L10N"><prop oor:name="ooSetupSystemLocale">
<value>{locale}</value></prop></item></oor:items>"""


def shown_cells(file, locale, csv_options=None):
    """Return the rows of the first sheet as text. `csv_options` are those of the import filter."""
    home = file.parent / f"libreoffice-{locale}"
    (home / "user").mkdir(parents=True, exist_ok=True)
    (home / "user/registrymodifications.xcu").write_text(_SETTINGS.format(locale=locale))
    command = [program("soffice"), f"-env:UserInstallation={home.as_uri()}", "--headless"]
    if csv_options:
        command.append(f"--infilter=CSV:{csv_options}")
    command += ["--convert-to", "csv:Text - txt - csv (StarCalc):44,34,76", "--outdir", home, file]
    subprocess.run(command, check=True, capture_output=True, timeout=120)
    with (home / f"{file.stem}.csv").open(encoding="utf-8", newline="") as shown:
        return list(csv.reader(shown))
