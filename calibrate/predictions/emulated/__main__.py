"""Bring the shipped emulators up to date. They are trained again only if the trees' results have changed."""

import argparse

from .cache import SHIPPED_COSMOLOGIES, ship

parser = argparse.ArgumentParser("python -m halocal.calibrate.predictions.emulated", description=__doc__)
parser.add_argument("--cosmologies", type=int, help=f"train in any case, on so many in place of {SHIPPED_COSMOLOGIES}")
parser.add_argument("--threads", type=int, help="by default, all cores")
ship(**vars(parser.parse_args()))
