"""`python -m eh_noma_agents.cli`."""

import sys

from eh_noma_agents.cli import main

if __name__ == "__main__":
    sys.exit(main())
