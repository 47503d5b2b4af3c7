PYTHON ?= python3
BIN := .venv/bin

# A sourced ROS 2 is used as it is: the community wheels must not be installed over it.
ifdef ROS_DISTRO
VENV_FLAGS := --system-site-packages
EXTRAS := design,train,report,onnx,test
else
EXTRAS := all,test
endif

.PHONY: demo test test-jazzy lint install test-tools

demo: install
	$(BIN)/sigi demo

# Two workers fill two cores, so further threads of BLAS would only wait for each other.
# ROS's launch_testing plugins can break a newer pytest, so only the named ones are loaded.
test:
	@$(MAKE) --no-print-directory -j 3 lint install test-tools
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 \
	$(BIN)/python -m pytest -p xdist -p hypothesispytest -n 2 --dist loadfile --no-loadscope-reorder

# The node tests on the wheels of Jazzy, in an environment of their own. Name fewer with TESTS=.
TESTS ?= test/nodes test/release/test_ros.py
JAZZY_MESSAGES := diagnostic-msgs geometry-msgs nav-msgs sensor-msgs std-msgs std-srvs visualization-msgs

test-jazzy: .venv-jazzy/installed
	env -u _ROS_WHEELS_BOOTSTRAP_COMPLETE OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 \
	.venv-jazzy/bin/python -m pytest $(TESTS)

.venv-jazzy/installed: setup.py Makefile
	$(if $(ROS_DISTRO),$(error ROS 2 is sourced and would mix with the wheels; use a new shell))
	$(PYTHON) -m venv .venv-jazzy
	.venv-jazzy/bin/pip install --quiet --no-compile --editable '.[design,report,view,test]' \
		'ros-rclpy[fastrtps]==7.1.6' ros-rosgraph-msgs==2.0.3 $(JAZZY_MESSAGES:%=ros-%==5.3.6)
	touch $@

# pip writes no script into .venv for a tool that the system has, hence python -m.
lint: .venv/packages
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	$(BIN)/python -m mypy
	$(BIN)/lint-imports

install: .venv/installed

test-tools:
	@.ci/install-test-tools

.venv/packages: setup.py
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Sigi needs Python 3.11 or later, and so ROS 2 Jazzy or later. Name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV_FLAGS) .venv
	@echo "Installing Sigi and its dependencies into .venv; this takes a few minutes."
	$(BIN)/pip install --quiet --no-compile --editable '.[$(EXTRAS)]'
	touch $@

# pip would compile on one core, and the dependencies' own tests too. Some hold invalid files.
.venv/installed: .venv/packages
	$(BIN)/python -m compileall -qq -j 0 -x '/tests/|/testing/_internal/' .venv/lib || true
	$(BIN)/python -m compileall -q sigi sigi_*
	touch $@
