# Rscript glasso.R SOLVER N RHO IN OUT: writes the seconds of the solve alone, then Theta. Both penalise the diagonal.
arguments <- commandArgs(trailingOnly = TRUE)
n <- as.integer(arguments[2])
rho <- as.numeric(arguments[3])
S <- matrix(readBin(arguments[4], "double", n * n), n)
invisible(loadNamespace(arguments[1]))
solve <- if (arguments[1] == "huge") {
  function(S) huge::huge(S, lambda = rho, method = "glasso", verbose = FALSE)$icov[[1]]
} else {
  function(S) glasso::glasso(S, rho, penalize.diagonal = TRUE)$wi
}
invisible(solve(S[1:20, 1:20]))
seconds <- system.time(theta <- solve(S))[["elapsed"]]
writeBin(c(seconds, as.vector(as.matrix(theta))), arguments[5])
