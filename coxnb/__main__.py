"""python -m coxnb is the coxnb command."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())
