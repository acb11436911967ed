"""Run the benchmarks named, or all of them, and rewrite their sections of docs/performance.md."""

import compileall
import importlib
import re
import sys

from benchmarks.harness import REFERENCE, ROOT
from hesc.files import write_text

PAGE = ROOT / "docs" / "performance.md"
MARK = re.compile(r"^<!-- (\w+) -->\n", re.MULTILINE)
NEED_REFERENCE = {
    *("bilevel_instances", "build_time", "grid", "markets", "offgrid", "pareto", "pypsa_year"),
    *("scaling", "tables", "wasserstein"),
}


def main(names: list[str]) -> None:
    # An installed package has its bytecode, and start-up times should not count making it.
    compileall.compile_dir(ROOT / "hesc", quiet=1)
    known = MARK.findall(PAGE.read_text("utf-8"))
    if unknown := [name for name in names if name not in known]:
        sys.exit(f"no benchmark `{unknown[0]}`; choose from {', '.join(known)}")
    for name in names or known:
        if name in NEED_REFERENCE and not REFERENCE.is_dir():
            print(f"`{name}` is left as it is: it needs the folder in HESC_REFERENCE", file=sys.stderr)
            continue
        section = importlib.import_module(f"benchmarks.{name}").run().strip()
        print(section, end="\n\n", flush=True)
        head, *parts = MARK.split(PAGE.read_text("utf-8"))
        sections = dict(zip(parts[::2], parts[1::2], strict=True)) | {name: section}
        body = "\n\n".join(f"<!-- {key} -->\n{text.strip()}" for key, text in sections.items())
        write_text(PAGE, f"{head}{body}\n")


if __name__ == "__main__":
    main(sys.argv[1:])
