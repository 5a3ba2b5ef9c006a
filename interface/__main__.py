"""Write the record of the public interface and the API reference."""

import argparse
import sys

from interface import record, reference, surface


def main(argv=None):
    parser = argparse.ArgumentParser(prog="python -m interface", description=__doc__)
    parser.add_argument(
        "--force", action="store_true", help="also drop promises: only ones never released"
    )
    force, modules = parser.parse_args(argv).force, surface.walk()
    present = record.render(modules)
    if not force and (faults := record.breaks(record.FILE.read_text("utf-8"), present)):
        sys.exit(
            "\n".join([*faults, "Restore these or, if they were never released, add --force."])
        )
    record.FILE.write_text(present, "utf-8")
    reference.FILE.write_text(reference.render(modules), "utf-8")


if __name__ == "__main__":
    main()
