"""Gather the pages, run Sphinx on them, and check what it wrote. Any warning is an error."""

import shutil
import sys
from tempfile import TemporaryDirectory

from sphinx.cmd.build import build_main

from researchkit.report.layout import ReportError
from website import PAGES, ROOT, SITE
from website.check import faults
from website.gather import gather


def main() -> int:
    for folder in (PAGES, SITE):
        if folder.exists():
            shutil.rmtree(folder)
    try:
        gather(ROOT, PAGES)
    except ReportError as error:
        print(error, file=sys.stderr)
        return 1
    with TemporaryDirectory() as cache:
        options = [
            "--quiet",
            "--jobs",
            "auto",
            "--fail-on-warning",
            "--conf-dir",
            str(ROOT / "website"),
        ]
        failed = build_main([*options, "--doctree-dir", cache, str(PAGES), str(SITE)])
    for fault in faults(SITE):
        print(fault, file=sys.stderr)
        failed = True
    print("The site has faults." if failed else f"The site is at {SITE / 'index.html'}")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
