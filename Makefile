# Each target sets up what it needs in a virtual environment in this folder.
PYTHON ?= python3

# The ROS wheels never go on top of a real ROS: that gets an environment which sees its packages.
ifneq ($(shell $(PYTHON) -c "import importlib.util as u; print(u.find_spec('rclpy') or '')"),)
  VENV := .venv-ros
  VENV_FLAGS := --system-site-packages
else ifneq ($(ROS_DISTRO),)
  $(error ROS $(ROS_DISTRO) is sourced, but $(PYTHON) cannot import rclpy: set PYTHON to its Python)
else
  VENV := .venv
  ifeq ($(shell uname -sm),Linux x86_64)
    ROS_WHEELS := ros-wheels.lock
  endif
endif

RUN := $(VENV)/bin/python
INSTALL := $(RUN) -m pip install --quiet --disable-pip-version-check

DEMO := --preset f1tenth --set sim.flaws=typical --set vehicle.model=dynamic \
  --set output.ackermann=false --set output.twist=twist

.PHONY: demo test bench lint

demo: $(VENV)/.core
	@mkdir -p out
	$(RUN) -m msnmpc_ros track $(DEMO) --duration 30 --picture out/demo.png

# Where Python may write no bytecode, each process that a test starts would compile the package anew.
test: $(VENV)/.test
	$(RUN) -m compileall -q msnmpc_ros
	OMP_NUM_THREADS=1 $(RUN) -m pytest -n auto --maxprocesses 4 $(PYTEST_FLAGS)

bench: $(VENV)/.bench
	$(RUN) benchmarks/solvers.py
	$(RUN) benchmarks/tick.py
	$(RUN) benchmarks/node.py

lint: $(VENV)/.lint
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy msnmpc_ros

$(VENV)/.core: setup.py $(ROS_WHEELS)
	@$(PYTHON) -c "import sys; sys.exit('Python 3.10 or newer is needed: set PYTHON' if sys.version_info < (3, 10) else 0)"
	@echo "Setting up $(VENV); the first time takes a minute or two."
	$(PYTHON) -m venv $(VENV_FLAGS) $(VENV)
ifdef ROS_WHEELS
	$(INSTALL) --no-deps --require-hashes -r $(ROS_WHEELS)
endif
	$(INSTALL) -e '.$(if $(ROS_WHEELS),[ros])'
	@touch $@

$(VENV)/.test: $(VENV)/.core
	$(INSTALL) -e '.[test,bags,commonroad]'
	$(INSTALL) -e '.[dart]' --only-binary dartpy || echo "No dartpy for this machine: its tests will skip."
	@touch $@

$(VENV)/.bench: $(VENV)/.core
	$(INSTALL) do-mpc
	@touch $@

$(VENV)/.lint: $(VENV)/.test
	$(INSTALL) ruff==0.17.8 mypy==2.5.0 types-PyYAML
	@touch $@
