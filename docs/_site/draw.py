"""Redraw docs/pictures, which pages in the repository show: `python docs/_site/draw.py`."""

import re
import runpy
from pathlib import Path

from matplotlib import pyplot

DOCS = Path(__file__).resolve().parents[1]
# A block of code, and the picture that follows it at once.
BLOCK = re.compile(r"^```python\n(.*?)^```\s*(?:!\[.*?\]\((\S+)\))?", re.MULTILINE | re.DOTALL)


def main() -> None:
    pyplot.switch_backend("agg")
    pyplot.rcParams["savefig.dpi"] = 90
    shown = {f"pictures/{path.name}" for path in DOCS.glob("pictures/*.png")}
    for script in DOCS.glob("examples/*.py"):
        if (picture := f"pictures/{script.stem}.png") in shown:
            runpy.run_path(str(script), run_name="__main__")
            pyplot.savefig(DOCS / picture)
            pyplot.close("all")
    for page in DOCS.glob("*.md"):
        blocks, namespace = BLOCK.findall(page.read_text(encoding="utf-8")), {}
        for code, picture in blocks if any(picture for _, picture in blocks) else ():
            exec(code, namespace)
            if picture and not (DOCS / "examples" / f"{Path(picture).stem}.py").exists():
                pyplot.savefig(DOCS / picture)
            pyplot.close("all")


if __name__ == "__main__":
    main()
