# Solves each column of a file of numbers: the starting values, then the coefficients that the C function reads.
# Prints deSolve's version, the seconds that the solves took, and then their integrals.
library(deSolve)

arguments <- commandArgs(trailingOnly = TRUE)
dyn.load(file.path(arguments[1], "singapore.so"))
method <- arguments[2]
numbers <- as.numeric(arguments[-(1:2)])
tolerance <- numbers[1]
horizon <- numbers[2]
cores <- numbers[3]
solves <- numbers[4]
size <- numbers[5]
integrals <- numbers[6]
ends <- as.integer(numbers[-(1:6)])

file <- file.path(arguments[1], "systems")
systems <- matrix(readBin(file, "double", file.size(file) / 8), ncol = solves)

solve <- function(column) {
  system <- systems[, column]
  path <- ode(
    system[1:size], c(0, horizon), "slope", NULL, method,
    dllname = "singapore", initfunc = NULL, rpar = system[-(1:size)], ipar = ends,
    rtol = tolerance, atol = tolerance, maxsteps = 1e5
  )
  tail(path[2, ], integrals)
}

seconds <- system.time(found <- parallel::mclapply(seq_len(solves), solve, mc.cores = cores))[["elapsed"]]
cat(as.character(packageVersion("deSolve")), seconds, sprintf("%.17g", unlist(found)))
