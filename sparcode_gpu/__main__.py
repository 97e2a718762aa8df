from ._cli.command import program

raise SystemExit(program())
