# make demo                                     the whole pipeline on a simulated range of drinks with loyal customers
# make out/design.csv ITEMS=items.csv           a design for your items
# make ITEMS=items.csv LOG=log.csv              nests, model and report from your log of that design
# make DESIGN=design.csv LOG=log.csv ITEMS=     the same for a design made elsewhere
# make shop                                     nests, model, stock-outs and report from the sample sales and stock
# make shop SALES=a.csv STOCK=b.csv             the same from yours; also VISITS=c.csv and ITEMS=d.csv
# make test, make lint, make docs               for working on choicekit
# make bench, make fuzz                         its benchmarks and fuzzers, which take long

SAMPLE := sample_data/items.csv
OUT := out
SIMULATED := $(OUT)/log.parquet

SALES = sample_data/sales.csv
IS_SAMPLE = $(filter sample_data/sales.csv,$(SALES))
STOCK = $(if $(IS_SAMPLE),sample_data/stock.csv)
VISITS = $(if $(IS_SAMPLE),sample_data/visits.csv)

ITEMS = $(if $(and $(filter $(SIMULATED),$(LOG)),$(IS_SAMPLE)),$(SAMPLE))
DESIGN = $(if $(ITEMS),$(OUT)/design.csv)
LOG = $(SIMULATED)
# Flags for reading the log, such as --no-outside or --column choice=sku.
LOG_FLAGS =
# For a simulated log: a model file, a rankings table, or a kind to draw.
TRUTH = $(if $(filter $(SAMPLE),$(ITEMS)),sample_data/rankings.csv,nested)
CUSTOMERS = 45000
SEED = 1
# The family to fit.
MODEL = auto

PYTHON = python3
BIN := .venv/bin
CHOICEKIT = $(BIN)/choicekit
INSTALLED = $(if $(filter $(BIN)/choicekit,$(CHOICEKIT)),.venv/.installed)
BENCHMARKS = $(filter-out __init__ harness,$(basename $(notdir $(wildcard tests/benchmarks/*.py))))
FUZZERS = dialects tables json lists numbers times models
FUZZ_SECONDS = 120

# An empty file named after some settings, so that a step is stale when they change.
settings = $(OUT)/.$(1).$(firstword $(shell printf %s '$(subst ',,$(2))' | cksum))

.PHONY: all demo shop test lint docs bench fuzz clean
.DELETE_ON_ERROR:

all: $(OUT)/model.json $(if $(filter $(SIMULATED),$(LOG)),$(OUT)/metrics.csv) $(OUT)/report.html

demo: all
	@echo; cat $(OUT)/nests.csv; echo; echo "The report is $(OUT)/report.html"

$(OUT)/design.csv: $(ITEMS) $(call settings,design,$(ITEMS) $(SEED)) | $(INSTALLED)
	$(CHOICEKIT) design --items $(ITEMS) --seed $(SEED) -o $@

$(SIMULATED): $(DESIGN) $(wildcard $(TRUTH)) $(call settings,log,$(DESIGN) $(TRUTH) $(CUSTOMERS) $(SEED)) | $(INSTALLED)
	$(CHOICEKIT) simulate --design $(DESIGN) --truth $(TRUTH) --customers $(CUSTOMERS) --seed $(SEED) \
	  --save-truth $(OUT)/truth.json -o $@

$(OUT)/boost.csv: $(LOG) $(DESIGN) $(call settings,boost,$(LOG) $(DESIGN) $(LOG_FLAGS)) | $(INSTALLED)
	$(CHOICEKIT) boost $(LOG) $(DESIGN:%=--design %) $(LOG_FLAGS) -o $@

$(OUT)/nests.csv: $(OUT)/boost.csv | $(INSTALLED)
	$(CHOICEKIT) identify-nests $< -o $@

$(OUT)/model.json: $(OUT)/boost.csv $(OUT)/nests.csv $(ITEMS) $(call settings,model,$(MODEL) $(ITEMS)) | $(INSTALLED)
	$(CHOICEKIT) fit $< --model $(MODEL) $(if $(filter auto nested,$(MODEL)),--nests $(OUT)/nests.csv) \
	  $(if $(filter auto,$(MODEL)),$(ITEMS:%=--items %)) -o $@

$(OUT)/metrics.csv: $(OUT)/model.json $(SIMULATED) | $(INSTALLED)
	$(CHOICEKIT) evaluate $< --truth $(OUT)/truth.json -o $@

# From the log itself, as its checks need the times and users that the counts lack.
$(OUT)/report.html: $(OUT)/model.json $(ITEMS) $(call settings,report,$(ITEMS)) | $(INSTALLED)
	$(CHOICEKIT) report $(LOG) $(DESIGN:%=--design %) $(ITEMS:%=--items %) $(LOG_FLAGS) --model $< -o $@

shop: $(addprefix $(OUT)/shop-,nests.csv model.json report.html)
	@echo; cat $(OUT)/shop-nests.csv; echo; echo "The report is $(OUT)/shop-report.html"

$(OUT)/shop-counts.parquet: $(SALES) $(STOCK) $(VISITS) $(call settings,shop,$(SALES) $(STOCK) $(VISITS) $(LOG_FLAGS)) | $(INSTALLED)
	$(CHOICEKIT) count $(SALES) $(STOCK:%=--stock %) $(VISITS:%=--visits %) $(LOG_FLAGS) -o $@

$(OUT)/shop-nests.csv: $(OUT)/shop-counts.parquet | $(INSTALLED)
	$(CHOICEKIT) identify-nests $< -o $@

$(OUT)/shop-model.json: $(OUT)/shop-counts.parquet $(ITEMS) $(call settings,shop-model,$(MODEL) $(ITEMS)) | $(INSTALLED)
	$(CHOICEKIT) fit $< --model $(MODEL) $(ITEMS:%=--items %) --stock-outs $(OUT)/shop-stock-outs.csv -o $@

$(OUT)/shop-report.html: $(OUT)/shop-model.json | $(INSTALLED)
	$(CHOICEKIT) report $(OUT)/shop-counts.parquet $(ITEMS:%=--items %) --model $< -o $@

$(OUT)/.%:
	@mkdir -p $(OUT) && rm -f $(basename $@).* && touch $@

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.installed-dev: .venv/.installed
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@

# The first three lines compile the searches and mixed logit, once and not in each worker.
test: .venv/.installed-dev
	$(BIN)/choicekit identify-nests sample_data/log.csv --design sample_data/design.csv --quiet >/dev/null
	$(BIN)/choicekit identify-nests sample_data/sales.csv --stock sample_data/stock.csv --quiet >/dev/null 2>&1
	$(BIN)/choicekit fit tests/formats/v3/log.csv --model mixed --attribute price --draws 9 --quiet >/dev/null 2>&1
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/.installed-dev
	$(BIN)/python -m tests.docs.reference >docs/commands.md

bench: .venv/.installed-dev
	set -e; for name in $(BENCHMARKS); do $(BIN)/python -m tests.benchmarks.$$name; done

# What each fuzzer has learnt, and any input that fails, is kept in $(OUT)/fuzz.
fuzz: .venv/.installed-dev
	$(BIN)/pip install --quiet --editable '.[fuzz]'
	set -e; for name in $(FUZZERS); do $(BIN)/python -m tests.fuzz $$name $(OUT)/fuzz -max_total_time=$(FUZZ_SECONDS); done

clean:
	rm -f $(addprefix $(OUT)/,log.parquet truth.json boost.csv nests.csv model.json metrics.csv report.html shop-*)
