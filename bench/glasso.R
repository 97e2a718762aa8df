# Rscript glasso.R IN OUT N THRESHOLD RHO...: writes the seconds of the solves alone, then each Theta.
# Along a path, each solve starts from the one before.
arguments <- commandArgs(trailingOnly = TRUE)
numbers <- as.numeric(arguments[-(1:2)])
S <- matrix(readBin(arguments[1], "double", numbers[1]^2), numbers[1])
invisible(loadNamespace("glassoFast"))
path <- function() {
  fit <- NULL
  lapply(numbers[-(1:2)], function(rho) {
    start <- if (is.null(fit)) "cold" else "warm"
    fit <<- glassoFast::glassoFast(S, rho, numbers[2], start = start, w.init = fit$w, wi.init = fit$wi)
    fit$wi
  })
}
repeats <- if (numbers[1] < 200) 20 else 1  # R's clock counts milliseconds
seconds <- system.time(for (run in 1:repeats) thetas <- path())[["elapsed"]] / repeats
writeBin(c(seconds, unlist(thetas)), arguments[2])
