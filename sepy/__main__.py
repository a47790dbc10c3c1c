"""Lets ``python -m sepy`` stand for the ``sepy`` command."""

from sepy.cli import main

raise SystemExit(main())
