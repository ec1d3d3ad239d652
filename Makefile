# `make run` and `make test` set up all that they need, in .venv.
PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/python -m pytest -q -ra -n auto --maxprocesses 8 --dist worksteal
# Where `make install` puts the service's own copy.
PREFIX ?= /opt/bldaemon

C_SOURCES := $(wildcard csrc/*.[ch] csrc/*/*.[ch])
C_CORE := $(wildcard csrc/*.c csrc/extraction/*.c csrc/health/*.c csrc/vectors/*.c)
C_FLAGS := -std=c11 -O2 -g -Wall -Wextra -Werror
SANITIZE := -fsanitize=address,undefined -fno-sanitize-recover=all
# Run a C test: $(1) is the compiler with its flags, $(2) what runs the program.
define c_tests
	mkdir -p build
	$(1) $(C_FLAGS) -o build/$@-core tests/c/test_core.c $(C_CORE) -lm
	$(1) $(C_FLAGS) -o build/$@-estimators tests/c/test_estimators.c csrc/sp800_90b/*.c -lm
	$(1) $(C_FLAGS) -o build/$@-iid tests/c/test_iid.c csrc/iid/*.c csrc/sp800_90b/*.c -lm
	$(2) build/$@-core
	$(2) build/$@-iid
	$(2) build/$@-estimators
endef

.PHONY: run test test-slow test-system-python lint test-c test-aarch64 test-package soak vm bench \
	manual provider deb test-deb wheels test-wheels install uninstall

run: .venv/installed
	@$(BIN)/python -m bldaemon.cli.demo

test: .venv/dev-installed
	$(PYTEST) -m 'not slow'

test-slow: .venv/dev-installed
	$(PYTEST) -m slow

# A distribution's own interpreter may be an early patch release, whose `re` differs.
test-system-python: .venv/installed
	/usr/bin/python3 -m venv build/system-python
	build/system-python/bin/pip install --quiet --editable . hypothesis pytest-timeout
	build/system-python/bin/python -m pytest -q -m 'not slow' tests/decoding

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

test-c:
	$(call c_tests,$(CC) $(SANITIZE),)

test-aarch64:
	$(call c_tests,aarch64-linux-gnu-gcc -static,qemu-aarch64)

test-package: .venv/dev-installed
	$(BIN)/python -m tests.system.packages $(KINDS)

soak: .venv/dev-installed
	$(BIN)/python -m tests.system.soak

vm: .venv/dev-installed
	$(BIN)/python -m tests.system.vm $(STEPS)

bench: .venv/dev-installed build/peers
	PYTHONPATH=build/peers $(BIN)/python -m benchmarks $(ONLY)

# Never dependencies: cryptomite's licence is non-commercial. One that will not build is skipped.
build/peers: | .venv/installed
	-$(BIN)/pip install --quiet --no-deps --target $@ cryptomite
	-$(BIN)/pip install --quiet --no-deps --target $@ sp800-90b

manual: .venv/installed
	$(BIN)/python -m bldaemon.cli.manual > man/bldaemon.1

provider:
	$(MAKE) -C openssl

deb:
	sh scripts/deb.sh

test-deb: .venv/dev-installed
	$(BIN)/python -m tests.system.deb $(EARLIER)

wheels:
	$(PYTHON) scripts/wheels.py

test-wheels: .venv/dev-installed
	$(BIN)/python -m tests.system.wheels $(STEPS)

# It builds from a copy, so that root leaves no files in the checkout. PREFIX, SOURCE, PROFILE,
# FORMAT and CONFIG reach the shell as variables, so nothing in them is run.
export PREFIX
install:
	umask 022 && copy=$$(mktemp -d) && trap 'rm -r "$$copy"' EXIT && \
		cp -rL bldaemon csrc man README.md pyproject.toml setup.py "$$copy" && \
		sh scripts/prefix.sh fill $(PYTHON) "$$copy"
	"$$PREFIX/bin/bldaemon" service install $${SOURCE:+--source "$$SOURCE"} \
		$${PROFILE:+--profile "$$PROFILE"} $${FORMAT:+--format "$$FORMAT"} \
		$${CONFIG:+--config "$$CONFIG"}

uninstall:
	"$$PREFIX/bin/bldaemon" service remove
	sh scripts/prefix.sh clear

.venv/installed: pyproject.toml setup.py csrc/build.py $(C_SOURCES)
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "bldaemon needs Python 3.11 or later. Try: make PYTHON=python3.11"; exit 1; }
	@command -v $(CC) > /dev/null || \
		{ echo "bldaemon needs a C compiler. Debian: sudo apt install gcc python3-dev"; exit 1; }
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	@$(BIN)/python -m compileall -q bldaemon  # as pip does for any install but an editable one
	@touch $@

.venv/dev-installed: .venv/installed
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@
