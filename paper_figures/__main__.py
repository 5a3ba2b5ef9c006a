"""Draw the papers' figures, each as PDF and PNG with its numbers as CSV."""

import argparse
import time
from pathlib import Path

from paper_figures import FIGURES
from paper_figures.study import Study


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m paper_figures", description=__doc__)
    add, sizes = parser.add_argument, parser.add_mutually_exclusive_group()
    add("names", nargs="*", metavar="NAME", help=f"{', '.join(FIGURES)}; or a paper, as wu-wang")
    add("--out", type=Path, default=Path(__file__).parent / "out", help="the folder to fill")
    add("--gallery", type=Path, metavar="FOLDER", help="also write small images there")
    for size, meaning in ("full", "the papers' own data and sizes"), ("tiny", "a quick check"):
        sizes.add_argument(f"--{size}", dest="size", action="store_const", const=size, help=meaning)
    options = parser.parse_args(arguments)

    chosen = [] if options.names else list(FIGURES)
    for name in options.names:
        if not (matches := [key for key in FIGURES if f"{key}-".startswith(f"{name}-")]):
            parser.error(f"there is no figure {name!r}. Choose from {', '.join(FIGURES)}.")
        chosen += matches
    study = Study(options.size or "default", options.out / "cache")
    for name in chosen:
        began, path = time.process_time(), options.out / (options.size or "") / name
        try:
            sheet = FIGURES[name](study)
        except FileNotFoundError as error:
            parser.exit(1, f"{name}: {error}\n")
        sheet.save(path, options.gallery)
        print(f"{path}.pdf, .png, .csv  ({time.process_time() - began:.0f} s of CPU)", flush=True)


if __name__ == "__main__":
    main()
