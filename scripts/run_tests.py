"""Set everything up and run the tests. Arguments go to pytest; `--install-only` stops before them.

`--quick` runs the tests of the core: NOMA and OMA, their experts, and the benchmark. It installs neither
torch nor Ray, and leaves out the schemes that are slow to compile.
"""

import sys

import bootstrap

QUICK_FILES = {
    "environment": "controls env episodes files objectives processes released_dynamics scenario vector",
    "agents": "benchmark known_settings lyapunov toy_part",
}
NOT_QUICK = "not (hybrid or multicarrier or coop or solar)"

if __name__ == "__main__":
    arguments = [argument for argument in sys.argv[1:] if argument != "--quick"]
    is_quick = "--quick" in sys.argv
    bootstrap.install("quick" if is_quick else "dev,docs,train,traces,ray,rllib,minari,multiagent")
    if arguments == ["--install-only"]:
        sys.exit()
    if is_quick:
        files = (
            f"tests/{folder}/test_{name}.py"
            for folder, names in QUICK_FILES.items()
            for name in names.split()
        )
        arguments = [*files, "-k", NOT_QUICK, *arguments]
    sys.exit(
        bootstrap.run("-m", "pytest", "-n", "2", "--dist", "worksteal", *arguments, folder=bootstrap.ROOT)
    )
