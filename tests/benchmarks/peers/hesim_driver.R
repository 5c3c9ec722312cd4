# Times a PSA in hesim: Rscript hesim_driver.R MODEL DRAWS BATCH CORES SEED WTP... < priors.csv
# MODEL defines `costs`, the names of its cost outcomes, and `simulate_batch(v, n)`, which takes a matrix
# [element, draw] for each input and returns a matrix [strategy, draw] for each outcome.
# Prints "version,seconds", then a line for each outcome with its base-case total under each strategy.

suppressPackageStartupMessages({
  library(data.table)
  library(hesim)
})

arguments <- commandArgs(trailingOnly = TRUE)
numbers <- as.numeric(arguments[-1])
draws <- numbers[1]
batch <- numbers[2]
cores <- numbers[3]
seed <- numbers[4]
wtp <- numbers[-(1:4)]
priors <- read.csv(file("stdin"))
priors <- split(priors, priors$name)

sample_prior <- function(prior, n) {
  size <- nrow(prior) * n
  values <- switch(prior$family[1],
    fixed = prior$base,
    beta = rbeta(size, prior$a, prior$b),
    gamma = rgamma(size, shape = prior$a, scale = prior$b),
    lognormal = rlnorm(size, prior$a, prior$b),
    normal = rnorm(size, prior$a, prior$b),
    uniform = runif(size, prior$a, prior$b)
  )
  matrix(values, nrow(prior), n)
}

# In both helpers a value is a vector in hesim's order: by draw, then strategy, then patient, the last running fastest.
transition_model <- function(cells, states, n, strategies, patients, cycle_length) {
  id <- CJ(sample = seq_len(n), strategy_id = seq_len(strategies), patient_id = seq_len(patients))
  matrices <- array(0, c(length(states), length(states), nrow(id)))
  for (from in names(cells)) {
    row <- match(from, states)
    for (to in names(cells[[from]])) matrices[row, match(to, states), ] <- cells[[from]][[to]]
  }
  for (row in seq_along(states)) matrices[row, row, ] <- 1 - colSums(matrix(matrices[row, , ], length(states)))
  # Naming the absorbing state spares hesim a search of every matrix.
  CohortDtstmTrans$new(tparams_transprobs(matrices, id), cycle_length = cycle_length, absorbing = length(states))
}

# `by_state` has a value for each state but the last.
state_values <- function(by_state, n, strategies, patients, method = "wlos") {
  id <- CJ(strategy_id = seq_len(strategies), patient_id = seq_len(patients), state_id = seq_along(by_state))
  parameters <- tparams_mean(
    matrix(do.call(rbind, by_state), ncol = n),
    strategy_id = id$strategy_id, n_strategies = strategies,
    patient_id = id$patient_id, n_patients = patients,
    state_id = id$state_id, n_states = length(by_state)
  )
  StateVals$new(parameters, method = method)
}

source(arguments[1])

psa <- function() {
  sizes <- lengths(split(seq_len(draws), ceiling(seq_len(draws) / batch)))
  parts <- parallel::mclapply(sizes, function(n) simulate_batch(lapply(priors, sample_prior, n), n), mc.cores = cores)
  # mclapply hands back a worker's error as a value, and a run cut short would pass for a fast one.
  for (part in parts) if (!is.list(part)) stop("a batch failed: ", part)
  totals <- do.call(Map, c(cbind, unname(parts)))
  totals$cost <- Reduce(`+`, totals[costs])
  list(
    mean = lapply(totals, rowMeans),
    interval = lapply(totals, apply, 1, quantile, c(0.025, 0.975)),
    nmb = outer(rowMeans(totals$qaly), wtp) - rowMeans(totals$cost)
  )
}

setDTthreads(1) # the cores go to whole batches
RNGkind("L'Ecuyer-CMRG") # a stream for each worker
set.seed(seed)
# The second run leaves R's byte-code compiling done before the clock starts.
for (pass in 1:2) base <- simulate_batch(lapply(priors, function(prior) matrix(prior$base)), 1)
seconds <- system.time(psa())[["elapsed"]]

writeLines(paste(packageVersion("hesim"), seconds, sep = ","))
for (name in names(base)) writeLines(paste(c(name, sprintf("%.17g", base[[name]])), collapse = ","))
