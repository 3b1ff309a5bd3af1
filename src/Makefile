# `sam build` runs this Makefile to build the Lambda function.

# Either x86_64 or arm64. It must match `Architectures` in template.yaml.
ARCHITECTURE = x86_64

build-Function:
	@python=$$(sh build_scripts/find_python.sh 3.11 '' pip ensurepip) && \
		"$$python" build_scripts/build_function.py $(ARCHITECTURE) "$(ARTIFACTS_DIR)"
