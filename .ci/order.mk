# The order of the stages of .ci/run. The two that install an environment start together.
# The rest follow from the longest to the shortest, so that the short ones fill the gaps at the end.
STAGES = lint_and_docs pymc5 pymc6_long pymc6_test lowest_pymc5 notebooks lowest_pymc6 wheel

.PHONY: all $(STAGES)
all: $(STAGES)

$(STAGES):
	.ci/run $@

# A stage waits for the one that installs its environment.
pymc6_long pymc6_test lowest_pymc5 lowest_pymc6 notebooks: lint_and_docs
wheel: pymc5
