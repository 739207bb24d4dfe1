PYTHON ?= python3
BIN := .venv/bin
PYTEST := pytest -n 3 --dist loadfile --no-loadscope-reorder
# glibc then keeps the memory of freed tensors, which it would give back and fault in again.
test test-quick: export GLIBC_TUNABLES := glibc.malloc.mmap_threshold=33554432:glibc.malloc.trim_threshold=268435456
APART := walkthrough or export or lora or slurm

.PHONY: demo test test-quick test-walkthrough test-export test-lora lint install bench test-slurm test-lowest
.PHONY: test-gpu bench-gpu

demo: install
	$(BIN)/emgzoo demo

# Set EMGZOO_TEST_DATA to a folder of real recordings to run the tests that need them.
# Compiling first spares that to the many processes that the tests start.
# Three workers keep two cores busy, since some tests wait for a device's driver or another process.
test: install
	$(BIN)/python -m compileall -q emgzoo
	$(BIN)/$(PYTEST) -m "not ($(APART))"

test-quick: install
	$(BIN)/$(PYTEST) -m "not (slow or $(APART))"

# The manual's examples, and the live page. Its tests are skipped unless chromium is on the PATH.
test-walkthrough: install
	$(BIN)/pytest -n 2 --dist load -m walkthrough

# Needs Debian's gcc, g++, gcc-arm-none-eabi, libnewlib-arm-none-eabi, qemu-system-arm and npm.
test-export: install .venv/.installed-for-export
	$(BIN)/pytest -n 2 --dist loadfile -m export

.venv/.installed-for-export: .venv/.installed
	$(BIN)/pip install --quiet -c constraints.txt mujoco
	npm install --silent --no-save --no-audit --no-fund --prefix .venv onnxruntime-web
	touch $@

# peft brings transformers, which Lightning then imports at every start.
# So it gets an environment of its own, which sees the packages of the main one.
test-lora: install .venv-lora/.installed
	.venv-lora/bin/python -m pytest -m lora tests/calibration

SITE := -c "import site; print(site.getsitepackages()[0])"
.venv-lora/.installed: .venv/.installed
	$(PYTHON) -m venv .venv-lora
	echo "import site; site.addsitedir('$$($(BIN)/python $(SITE))')" > "$$(.venv-lora/bin/python $(SITE))/main.pth"
	.venv-lora/bin/pip install --quiet -c constraints.txt peft
	touch $@

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

install: .venv/.installed

.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -c constraints.txt -e '.[onnx,formats,live,dev]'
	touch $@

# LibEMG, the peer, needs numpy 1 and so gets an environment of its own.
bench: install .venv-libemg/.installed
	$(BIN)/python -m tests.benchmarks.run --peer .venv-libemg/bin/python

.venv-libemg/.installed:
	$(PYTHON) -m venv .venv-libemg
	.venv-libemg/bin/pip install --quiet libemg==2.0.3 'numpy<2'
	touch $@

# These install nothing. They take PYTHON if you give it, or else .venv's if that is there.
# DEVICE=cpu rehearses them. ARGS goes to pytest, or to the benchmark.
GPU_PYTHON := $(if $(filter file,$(origin PYTHON)),$(firstword $(wildcard $(BIN)/python) $(PYTHON)),$(PYTHON))
ON_A_GPU := $(if $(filter cpu,$(DEVICE)),CUDA_VISIBLE_DEVICES= EMGZOO_TEST_DEVICE=cpu) $(GPU_PYTHON) -m tests.gpu.ready

test-gpu:
	@$(ON_A_GPU) pytest --noconftest -rsfE tests/gpu/on_a_gpu.py $(ARGS)

bench-gpu:
	@$(ON_A_GPU) tests.benchmarks.gpu $(ARGS)

# Needs root, and Debian's slurmctld, slurmd, slurm-client and iproute2.
test-slurm: install
	unshare --net --uts $(BIN)/pytest -m slurm tests/cluster/test_slurm.py

# Every dependency at the lower bound that pyproject.toml states.
test-lowest:
	$(PYTHON) -m venv .venv-lowest
	$(PYTHON) tests/lowest_versions.py > .venv-lowest/constraints.txt
	.venv-lowest/bin/pip install --quiet -c .venv-lowest/constraints.txt -e '.[onnx,formats,live,dev]'
	.venv-lowest/bin/$(PYTEST) -m "not slurm and not lora" \
		--ignore tests/export/test_outside_python.py --ignore tests/export/test_models.py
