"""Set everything up, train PPO and print the comparison. Arguments go to `eh-noma train`."""

import sys

import bootstrap

if __name__ == "__main__":
    bootstrap.install("train,traces")
    sys.exit(bootstrap.run("-m", "eh_noma_agents.cli", "train", *sys.argv[1:]))
