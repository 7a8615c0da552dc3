"""The priors' algebra, one prior a file. The sweep, the rules and the jumps reach it through ``requests``."""
