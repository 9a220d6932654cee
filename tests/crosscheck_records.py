"""Run `faultfit crosscheck` on every case of some record sets. Exits 1 if any differs.

    python tests/crosscheck_records.py ../shared/records [--method paper] [--compiler gcc]

A case is a folder with local.cfg, remote.cfg and line.toml, at any depth.
"""

import argparse
import contextlib
import io
import sys
from pathlib import Path

from faultfit.cli import main

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    args, options = parser.parse_known_args()
    cases = sorted(path.parent for path in args.folder.rglob("line.toml"))
    failed = 0
    for case in cases:
        local, remote, line = (str(case / n) for n in ("local.cfg", "remote.cfg", "line.toml"))
        output = io.StringIO()
        with contextlib.redirect_stdout(output), contextlib.redirect_stderr(output):
            status = main(["crosscheck", local, remote, "--line", line, *options])
        if status:
            failed += 1
            print(f"{case}:\n{output.getvalue()}", flush=True)
    print(f"{len(cases) - failed} of {len(cases)} cases agree")
    sys.exit(1 if failed or not cases else 0)
