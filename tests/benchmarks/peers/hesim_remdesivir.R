# The remdesivir model for hesim_driver.R. Each stratum is one of hesim's patients, and time is in years.

costs <- c("drug", "hospital")
states <- c("home", "ward", "icu", "after_icu", "post_covid", "recovered", "dead")
strategies <- 6
strata <- 6

simulate_batch <- function(v, n) {
  # An input has one element, one for each stratum, or one for each strategy and stratum.
  v <- lapply(v, function(x) c(x[rep_len(seq_len(nrow(x)), strategies * strata), ]))
  leaves <- function(stay, routes) lapply(routes, `*`, -expm1(-1 / stay))
  goes_home <- function(share, lingers) list(post_covid = share * lingers, recovered = share * (1 - lingers))
  values <- function(..., method = "wlos") state_values(list(...), n, strategies, strata, method)

  effect <- ifelse(v$young == 1, v$effect_young, v$effect_old)
  admitted <- v$p_ward * (1 - v$uptake * (1 - effect))
  triage <- c(list(ward = admitted, icu = v$p_icu), goes_home(1 - admitted - v$p_icu, v$lingers_home))
  cells <- list(
    home = leaves(v$stay_home, triage),
    ward = leaves(v$stay_ward, c(list(dead = v$die_ward), goes_home(1 - v$die_ward, v$lingers_ward))),
    icu = leaves(v$stay_icu, list(dead = v$die_icu, after_icu = 1 - v$die_icu)),
    after_icu = leaves(v$stay_after_icu, goes_home(1, v$lingers_icu)),
    post_covid = leaves(v$stay_post_covid, list(recovered = 1))
  )
  ward <- 365 * (v$ward_bed + v$ward_physician)
  icu <- 365 * (v$icu_bed + v$icu_physician)

  model <- CohortDtstm$new(
    trans_model = transition_model(cells, states, n, strategies, strata, cycle_length = 1 / 365),
    utility_model = values(v$u_ill, v$u_ward, 0, v$u_ward, v$u_ill, v$u_healthy),
    cost_models = list(
      drug = values(v$uptake * v$price, 0, 0, 0, 0, 0, method = "starting"),
      hospital = values(0, ward, icu, ward, 0, 0)
    )
  )
  model$sim_stateprobs(n_cycles = 365)
  model$sim_qalys(dr = 0, lys = FALSE)
  model$sim_costs(dr = 0)

  over_states <- function(x) colSums(matrix(x, length(states) - 1))
  over_strata <- function(x) matrix(colSums(matrix(x * v$cases, strata)), strategies)
  cost <- function(name) over_strata(over_states(model$costs_[category == name, costs]))
  # A cohort model in hesim has no rewards on transitions, so deaths are read from the last row of each trace.
  dead <- model$stateprobs_$prob[seq_along(v$cases) * length(states) * 366]
  list(
    drug = cost("drug"),
    hospital = cost("hospital"),
    qaly = over_strata(over_states(model$qalys_$qalys) - dead * v$years_lost),
    deaths = over_strata(dead)
  )
}
