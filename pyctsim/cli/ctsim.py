"""The CTsim command. People call it in loops from Matlab, so it imports as little as it can."""

from __future__ import annotations

import argparse
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from pyctsim import __version__

_EPILOG = """\
output:
  PREFIXname.sdt  little-endian float32: a row for each (angle, detector), and a
                  column for each density component
  PREFIXname.sct  the lines of FILE, plus -nx (columns), -ny (rows) and -datatype;
                  with no prefix it replaces FILE, whose comments and keys all stay

a spec:
  -ntheta 180
  -ndetectors 209
  -detector_spacing 0.1
  -tube_distance 50
  -detector_distance 20
  -nellipses 1
  -ellipse0 2 -3 2 5 30 1    # x y a b angle density...
  -nspheres 1
  -sphere0 -2 0 0 4 1        # x y z radius density...

example:
  CTsim -p -x sc -g spec.sct    writes scspec.sct and scspec.sdt
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see {self.prog} --help)\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="CTsim",
        usage="%(prog)s [-p] [-x PREFIX] -g FILE",
        description="Compute exact line integrals through the phantom of a .sct file.",
        epilog=_EPILOG,
        # A fixed width spares the import of shutil, which would ask the terminal for it.
        formatter_class=lambda prog: argparse.RawDescriptionHelpFormatter(prog, width=80),
    )
    add = parser.add_argument
    add("-g", dest="file", metavar="FILE", required=True, help="the spec: phantom and geometry")
    add("-p", dest="parallel", action="store_true", help="parallel rays, in place of a fan")
    add("-x", dest="prefix", default="", help="goes before the names of the output files")
    add("--version", action="version", version=f"%(prog)s (pyctsim) {__version__}")
    return parser


def _simulate(file: str, parallel: bool, prefix: str) -> None:
    from pyctsim import _blocks, _project
    from pyctsim.formats import sct, sct_scan

    spec = sct_scan.Spec(file)
    phantom, gantry = sct.read_spec_keys(spec.keys, parallel)
    try:
        job = _project.prepare(phantom, gantry)
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None

    folder, name = os.path.split(file)
    header, data = sct_scan.pair_of(os.path.join(folder, prefix + name))
    if data.exists() and data.samefile(file):
        raise ValueError(f"{file}: the data would replace this spec; give it the extension .sct")
    in_place = header.exists() and header.samefile(file)
    if not in_place:
        sct_scan.check_not_a_spec(header)
    lines = spec.input_lines()
    with sct_scan.write_pair(header, lines, job.shape, "float32", gantry, spec.line_end) as sink:
        _blocks.run(job, out=sink, progress=True)
        if in_place:
            spec.check_unchanged()


def _report(message: str) -> None:
    print("CTsim:", " ".join(message.splitlines()), file=sys.stderr)


def _stop(number: int, _frame: object) -> NoReturn:
    raise SystemExit(128 + number)  # unwinds, which removes the temporary files


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    options = _parser().parse_args(argv)
    if argv is None:  # a process of our own, not a call from a program
        signal.signal(signal.SIGTERM, _stop)
        # We need no BLAS, and its idle threads would spin on the cores that the engine uses.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = lambda message, *_, **__: _report(f"warning: {message}")
            _simulate(options.file, options.parallel, options.prefix)
    except KeyboardInterrupt:
        _report("interrupted")
        return 128 + signal.SIGINT
    except OSError as error:
        _report(f"{error.filename or options.file}: {error.strerror or error}")
    except ValueError as error:
        _report(str(error))
    except MemoryError:
        _report(f"{options.file}: out of memory")
    else:
        return 0
    return 1


if __name__ == "__main__":
    sys.exit(main())
