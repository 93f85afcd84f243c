BIN := .venv/bin

SCRIPTS := setup.sh .ci/run docker/install.sh run/*.slurm

.PHONY: setup demo validation references test test-slow lint bench bench-cases bench-stability bench-exploration bench-continuation bench-limits bench-maps fuzz clean

setup:  ## build .venv, or bring it up to date
	@sh setup.sh test

demo: setup  ## prey stripes on an island, in results/demo
	$(BIN)/fempattern run demo -o results/demo --overwrite
	$(BIN)/fempattern plot results/demo

test: setup
	$(BIN)/pytest -n 2 --dist worksteal

test-slow: setup  ## the long checks, and every command in the manual
	$(BIN)/pytest -n 2 -m slow

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/shellcheck $(SCRIPTS)

validation: setup  ## the papers' table and gallery, into the manual
	$(BIN)/fempattern reproduce --full --resume -o results/validation
	cp results/validation/plots/*.jpg docs/gallery/
	sed -i '/^<!-- Written by/q' docs/validation.md
	sed '1s/^/\n/; s|](plots/|](gallery/|' results/validation/reproduction.md >> docs/validation.md

references: setup  ## that table's references again, with NumPy and SciPy alone
	$(BIN)/python references/check.py --full

bench: setup  ## against other programs, at scale, and from command to exit
	@sh setup.sh bench
	$(BIN)/python benchmarks/compare.py

bench-cases: setup  ## every shipped case against its budget
	$(BIN)/python benchmarks/cases.py

bench-stability: setup  ## the papers' maps, and modes on a fine mesh
	$(BIN)/python benchmarks/stability.py

bench-exploration: setup  ## the lattice's diagrams, and the screen of random parameters
	$(BIN)/python benchmarks/exploration.py

bench-continuation: setup  ## a point on a branch against pyoomph, which gets an environment of its own, and whole diagrams
	$(BIN)/python -m venv .venv/pyoomph
	.venv/pyoomph/bin/pip install --quiet pyoomph==0.2.2
	$(BIN)/python benchmarks/continuation.py .venv/pyoomph/bin/python

bench-limits: setup  ## time and memory at ten times the usual sizes
	$(BIN)/python benchmarks/limits.py

bench-maps: setup  ## from the files of a long coast, and of farmland with roads, to their meshes
	$(BIN)/python benchmarks/maps.py

fuzz: setup  ## the parsers, for two minutes each
	@sh setup.sh fuzz
	for target in expressions keys text; do $(BIN)/python tests/case/fuzzing.py $$target -max_total_time=120 || exit; done

clean:
	rm -rf .venv build dist .hypothesis .mypy_cache .pytest_cache .ruff_cache
