"""Set everything up and run the tests. Arguments go to pytest; `--install-only` stops before them."""

import sys

import bootstrap

if __name__ == "__main__":
    bootstrap.install("dev,docs,train,traces,ray,rllib,minari,multiagent")
    if sys.argv[1:] != ["--install-only"]:
        sys.exit(
            bootstrap.run(
                "-m", "pytest", "-n", "2", "--dist", "worksteal", *sys.argv[1:], folder=bootstrap.ROOT
            )
        )
