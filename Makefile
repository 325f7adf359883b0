# Each target makes the environment that it needs under .venv/.
PYTHON ?= python3
PYTEST = -m pytest -q -n auto
# Small matrices gain nothing from BLAS threads, and parallel tests fight over them.
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: demo test test-oldest check docs bench clean

demo: .venv/demo/ready
	.venv/demo/bin/python examples/paper.py

test: .venv/dev/ready
	.venv/dev/bin/python $(PYTEST)

test-oldest: .venv/oldest/ready
	.venv/oldest/bin/python $(PYTEST)

check: .venv/dev/ready
	.venv/dev/bin/ruff check .
	.venv/dev/bin/ruff format --check .
	.venv/dev/bin/mypy

docs: .venv/docs/ready
	.venv/docs/bin/mkdocs build --config-file .mkdocs.yml

bench: .venv/bench/ready
	.venv/bench/bin/python benchmarks/speed.py

clean:
	rm -rf .venv build dist figures *.egg-info

demo_needs = -e ".[plot]"
dev_needs = -e ".[test,check]"
oldest_needs = -e ".[test]" -c .ci/oldest.txt
docs_needs = -e ".[docs]"
bench_needs = -e ".[bench]"

.venv/%/ready: pyproject.toml .ci/oldest.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet $($*_needs)
	touch $@
