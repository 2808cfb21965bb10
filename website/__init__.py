"""Build the site from the project's own files. `make site` runs this; it is not installed."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGES = ROOT / "build" / "pages"  # what Sphinx reads, laid out as the repository is
SITE = ROOT / "build" / "site"
