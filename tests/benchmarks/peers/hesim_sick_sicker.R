# The Sick-Sicker model for hesim_driver.R. hesim lacks the DARTH weights, so people are counted as each cycle starts.

costs <- "care"
states <- c("healthy", "sick", "sicker", "dead")
gets_a <- c(0, 1, 0, 1)
gets_b <- c(0, 0, 1, 1)
strategies <- length(gets_a)

simulate_batch <- function(v, n) {
  v <- lapply(v, rep, each = strategies)
  probability <- function(rate) -expm1(-rate)
  values <- function(...) state_values(list(...), n, strategies, 1)

  die_healthy <- probability(v$death)
  die_sick <- probability(v$death * v$hr_sick)
  cells <- list(
    healthy = list(dead = die_healthy, sick = (1 - die_healthy) * probability(v$onset)),
    sick = list(
      dead = die_sick,
      healthy = (1 - die_sick) * probability(v$recovery),
      sicker = (1 - die_sick) * probability(v$worsen * v$hr_b^gets_b)
    ),
    sicker = list(dead = probability(v$death * v$hr_sicker))
  )
  drug <- gets_a * v$c_a + gets_b * v$c_b

  model <- CohortDtstm$new(
    trans_model = transition_model(cells, states, n, strategies, 1, cycle_length = 1),
    utility_model = values(v$u_healthy, gets_a * v$u_a + (1 - gets_a) * v$u_sick, v$u_sicker),
    cost_models = list(care = values(v$c_healthy, v$c_sick + drug, v$c_sicker + drug))
  )
  discount <- log(1.03) # hesim discounts continuously
  model$sim_stateprobs(n_cycles = 75)
  model$sim_qalys(dr = discount, integrate_method = "riemann_left", lys = FALSE)
  model$sim_costs(dr = discount, integrate_method = "riemann_left")

  over_states <- function(x) matrix(colSums(matrix(x, length(states) - 1)), strategies)
  list(care = over_states(model$costs_$costs), qaly = over_states(model$qalys_$qalys))
}
