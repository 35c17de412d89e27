PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/pip install --quiet --no-compile --disable-pip-version-check --constraint requirements-dev.txt
LIBRARY := .venv/library-installed
INSTALLED := .venv/installed
FOOTAGE := .cache/ViSP-images
WALKERS := .cache/vtest.avi
BENCHMARKS := servo servo_stops faults blunders vision lie tick view startup latency pool stopping soak recording tables \
	calibration people ego_motion torque contact episodes tasks scenes planning parts gestures cables

# Packages are installed uncompiled, so every process of the tests would otherwise compile them anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help install demo test lint bench installs footage lock
.NOTPARALLEL:

help:
	@echo "make demo      follow a hand in a simulated cell with real flaws, and save pictures in out/demo"
	@echo "make test      lint, check types and layers, and run the tests"
	@echo "make lint      the same without the tests"
	@echo "make bench     measure the figures of docs/figures.md"
	@echo "make installs  install from a wheel and a git URL, and each extra alone"
	@echo "make install   only make .venv, which the others do by themselves"
	@echo "make footage   fetch the real images that some tests use (Debian, Ubuntu)"
	@echo "make lock      pin the newest versions in requirements-dev.txt"

install: $(INSTALLED)

# About 40 minutes, on an otherwise idle machine. A benchmark that misses its target fails, and the rest go on.
bench: install footage
	$(PIP) --no-build-isolation --editable '.[bench]'
	@missed=; for name in $(BENCHMARKS); do echo; echo "## $$name"; $(BIN)/python -m benchmarks.$$name || missed="$$missed $$name"; done; \
		test -z "$$missed" || { echo; echo "Missed a target:$$missed"; exit 1; }

# The demo needs only the library; the tests need its extras too, of which PyTorch is large.
$(LIBRARY): requirements-dev.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' \
		|| { echo "liestream needs Python 3.11 or newer; name one, as in: make PYTHON=python3.12 demo"; exit 1; }
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(PIP) hatchling editables
	$(PIP) --no-build-isolation --editable .
	touch $@

$(INSTALLED): $(LIBRARY)
	$(PIP) --no-deps --requirement requirements-dev.txt
	$(PIP) --no-build-isolation --no-index --editable '.[dev]' \
		|| { echo "If pyproject.toml needs something that is not pinned, run: make lock"; exit 1; }
	touch $@

demo: $(LIBRARY)
	$(BIN)/liestream run servo --flaws cobot --scenario hand --clock virtual --pictures out/demo

test: lint
	@test -d $(FOOTAGE) -a -f $(WALKERS) || $(MAKE) --no-print-directory footage \
		|| echo "The real footage could not be fetched, so the tests that need it will skip."
	$(BIN)/pytest -n 2

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

installs:
	PYTHON=$(PYTHON) .ci/installs

footage: | $(FOOTAGE) $(WALKERS)

# A package, and a path in it. Unpacked aside and then moved, so that an interrupted fetch does not pass for a whole one.
define from_debian
	@command -v apt-get >/dev/null || { echo "The footage is in Debian's $(1), and there is no apt-get."; exit 1; }
	rm -rf $@.partial && mkdir -p $@.partial
	cd $@.partial && { apt-get -qq download $(1) \
		|| { apt-get -qq update && apt-get -qq download $(1); } \
		|| { echo "Run 'sudo apt-get update', and then 'make footage'."; exit 1; }; }
	dpkg -x $@.partial/*.deb $@.partial
	mv $@.partial/$(2) $@
	rm -rf $@.partial
endef

$(FOOTAGE):
	$(call from_debian,visp-images-data,usr/share/visp-images-data/ViSP-images)

$(WALKERS):
	$(call from_debian,opencv-doc,usr/share/doc/opencv-doc/examples/data/vtest.avi)

# In an empty environment, so that nothing installed by hand gets pinned.
lock:
	$(PYTHON) -m venv --clear .cache/lock
	.cache/lock/bin/pip install --quiet --no-compile --editable '.[dev]'
	echo '# Written by `make lock` from pyproject.toml.' > .cache/lock/pins
	.cache/lock/bin/pip list --format freeze --exclude-editable --exclude pip \
		| sed 's/+cpu$$//' >> .cache/lock/pins
	mv .cache/lock/pins requirements-dev.txt
	rm -rf .cache/lock
