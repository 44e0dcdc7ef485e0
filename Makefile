PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := -m pip install --quiet --disable-pip-version-check
IN_PARALLEL := --numprocesses=auto --maxprocesses=4 --dist=loadfile
# The version that the bundled models were trained with. See docs/training.md for a CPU-only build.
TORCH ?= torch==2.13.0
DATA ?= ../shared/data
BENCHMARKS ?= sets reading scans cost rivals beside_tesseract beside_trocr scaling same_rows triton \
	nights quiet_nights long_run volumes decoders \
	index index_scale peers confidence tagging tagger_noise records linking search view exports \
	trainer new_hand papers line_images search_list search_scale persons record_dates own_names \
	iiif corrections adapt adapt_guard engines flink large_output

.PHONY: help demo quick test storm lint bench image

help:
	@echo "make demo   set up, and read the example pages into out/demo"
	@echo "make quick  the tests that start no server, in a few minutes"
	@echo "make test   set up, and run all the tests"
	@echo "make storm  the fault tests at full size: 50 kills, 1,000 steps of days and nights, all of Flink"
	@echo "make lint   ruff, mypy and import-linter"
	@echo "make bench  the benchmarks; they need the data that docs/benchmarks.md lists"
	@echo "make image  the workers' Docker image, with the versions of Python and Beam that are here"

demo: $(VENV)/.installed
	$(BIN)/inkbeam run examples/pages -o out/demo --refresh
	$(BIN)/python examples/print_pages.py out/demo

quick: $(VENV)/.installed-test
	$(BIN)/python -m pytest $(IN_PARALLEL) --quiet -m 'not slow'

test: $(VENV)/.installed-servers $(VENV)/.installed-mirador $(VENV)/flink/.installed
	$(BIN)/python -m pytest $(IN_PARALLEL)

storm: $(VENV)/.installed-servers $(VENV)/flink/.installed
	INKBEAM_KILLS=50 INKBEAM_STEPS=1000 $(BIN)/python -m pytest tests/pipelines/test_storm.py \
		tests/output/test_any_nights.py
	INKBEAM_ALL_FLINK=1 $(BIN)/python -m pytest tests/pipelines/test_flink.py

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p inkbeam
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/.installed-servers $(VENV)/flink/.installed
	$(BIN)/python $(PIP) matplotlib pyspark
	$(BIN)/python $(PIP) --no-deps flashlight-text kenlm pyctcdecode pygtrie textblob-fr
	$(BIN)/python -m venv $(VENV)/dinglehopper
	$(VENV)/dinglehopper/bin/python $(PIP) dinglehopper
	$(BIN)/python -m venv --without-pip $(VENV)/trocr
	$(BIN)/python -c 'import site; print("import site; site.addsitedir(%r)" % site.getsitepackages()[0])' \
		> "$$($(VENV)/trocr/bin/python -c 'import site; print(site.getsitepackages()[0])')/parent.pth"
	$(VENV)/trocr/bin/python $(PIP) transformers
	set -e; export DINGLEHOPPER_PYTHON=$(VENV)/dinglehopper/bin/python TROCR_PYTHON=$(VENV)/trocr/bin/python; \
		for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name --data $(DATA); done

image: $(VENV)/.installed
	docker build --tag inkbeam:$$($(BIN)/python -c 'import inkbeam; print(inkbeam.__version__)') \
		--build-arg BEAM=$$($(BIN)/python -c 'import apache_beam; print(apache_beam.__version__)') \
		--build-arg PYTHON=$$($(BIN)/python -c 'import sys; print("%d.%d" % sys.version_info[:2])') .

$(VENV)/.installed: setup.py
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "inkbeam needs Python 3.11 or later: make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python $(PIP) --editable .
	touch $@

$(VENV)/.installed-test: $(VENV)/.installed
	$(BIN)/python $(PIP) '$(TORCH)' --editable '.[train,test,dask,aws]'
	$(BIN)/python $(PIP) --no-deps iiif-prezi3==3.1.1  # it asks for an older Pillow than ours
	touch $@

# Google's clients would slow every import of Beam, so they go in an environment on top of ours.
# Without micromamba or a `weed` on the PATH, the tests of S3 are skipped.
$(VENV)/.installed-servers: $(VENV)/.installed-test
	$(BIN)/python -m venv --without-pip $(VENV)/gcp
	$(BIN)/python -c 'import site; print("import site; site.addsitedir(%r)" % site.getsitepackages()[0])' \
		> "$$($(VENV)/gcp/bin/python -c 'import site; print(site.getsitepackages()[0])')/parent.pth"
	$(VENV)/gcp/bin/python $(PIP) cachetools gcp-storage-emulator google-auth-httplib2 \
		google-cloud-dataflow-client google-cloud-storage
	if command -v micromamba >/dev/null; then \
		micromamba create --quiet --yes --prefix "$(abspath $(VENV))/seaweedfs" -c conda-forge seaweedfs; fi
	touch $@

# It needs nothing else in $(VENV), so it can be installed meanwhile. Without Java and Maven, or if
# the download fails, the tests of Flink are skipped. The next `make test` tries again.
$(VENV)/flink/.installed: tools/install_flink.sh
	if command -v java >/dev/null && command -v mvn >/dev/null; then \
		tools/install_flink.sh $(VENV)/flink $(PYTHON) && touch $@ \
		|| echo "Flink could not be installed, so its tests will be skipped." >&2; fi

# Only Mirador's built bundles. Without npm, their tests are skipped.
$(VENV)/.installed-mirador: $(VENV)/.installed Makefile
	if command -v npm >/dev/null; then for v in 3.4.3 4.0.0; do (mkdir -p $(VENV)/mirador/$$v \
		&& cd $(VENV)/mirador/$$v && npm pack --silent mirador@$$v \
		&& tar -xzf mirador-$$v.tgz --strip-components=2 package/dist/mirador.min.js) || exit 1; done; fi
	touch $@
