# Each target makes its own virtual environment, and remakes it when pyproject.toml changes.
PYTHON ?= python3
PYTEST_ARGS ?= -n 2 --dist worksteal
ONE_THREAD = OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 MKL_NUM_THREADS=1
# Packages are installed without bytecode, so each worker would compile them again if it kept none.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint bench docs clean

demo: .venv-plot/installed
	.venv-plot/bin/python examples/spin_glass.py --ntraj 10

test: .venv-test/installed
	$(ONE_THREAD) .venv-test/bin/python -m pytest $(PYTEST_ARGS)

lint: .venv-test/installed
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy nuhops_tn
	.venv-test/bin/lint-imports --no-cache --no-logo

bench: .venv-bench/installed
	$(ONE_THREAD) .venv-bench/bin/python -m benchmarks

docs: .venv-docs/installed
	.venv-docs/bin/mkdocs build --strict

clean:
	rm -rf .venv-plot .venv-test .venv-bench .venv-docs build dist site

# .venv-EXTRA holds an editable install with that extra.
.venv-%/installed: pyproject.toml
	$(PYTHON) -m venv --clear .venv-$*
	.venv-$*/bin/python -m pip install --quiet --no-compile --disable-pip-version-check --editable ".[$*]"
	touch $@
