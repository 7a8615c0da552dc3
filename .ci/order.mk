# The order of the stages of .ci/run. The long ones come first, so that the short ones fill the gaps at the end.
STAGES = lint_and_docs pymc6 pymc5 lowest_pymc5 notebooks lowest_pymc6 wheel

.PHONY: all $(STAGES)
all: $(STAGES)

$(STAGES):
	.ci/run $@

# A stage waits for the one that installs its environment.
pymc6 lowest_pymc5 lowest_pymc6 notebooks: lint_and_docs
wheel: pymc5
