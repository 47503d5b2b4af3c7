PYTHON ?= python3
BIN := .venv/bin

# A sourced ROS 2 is used as it is: the community wheels must not be installed over it.
ifdef ROS_DISTRO
VENV_FLAGS := --system-site-packages
EXTRAS := design,train,report,onnx,test
else
EXTRAS := all,test
endif

.PHONY: demo test lint install test-tools

demo: install
	$(BIN)/sigi demo

# Two workers fill two cores, so further threads of BLAS would only wait for each other.
test:
	@$(MAKE) --no-print-directory -j 2 lint test-tools
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: .venv/installed

test-tools:
	@.ci/install-test-tools

.venv/installed: setup.py
	$(PYTHON) -m venv $(VENV_FLAGS) .venv
	@echo "Installing Sigi and its dependencies into .venv; this takes a few minutes."
	$(BIN)/pip install --quiet --editable '.[$(EXTRAS)]'
	$(BIN)/python -m compileall -q sigi sigi_*
	touch $@
