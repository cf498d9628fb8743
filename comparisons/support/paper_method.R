# The `paper` method from its formulas, sharing nothing with the Python package.
#
#   Rscript paper_method.R EVENTS.csv OUT_FOLDER
#
# EVENTS.csv has id, start, stop, event and numeric covariates, with no late entry or gaps.
# It writes the baseline, the first step's weights and the curves, and coxph's fit of the
# same data. The levels are 0.05, 0.10, ..., 0.95, and each subject has 20 grid cells.
suppressMessages({library(quantreg); library(survival)})
paths <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(paths[1])
taus <- (1:19) / 20
cells <- 20

covariates <- setdiff(names(rows), c("id", "start", "stop", "event"))
ids <- sort(unique(rows$id))
ends <- sapply(ids, function(i) max(rows$stop[rows$id == i]))
counts <- sapply(ids, function(i) sum(rows$event[rows$id == i]))
raw <- as.matrix(rows[match(ids, rows$id), covariates])
centre <- colMeans(raw)
spread <- sqrt(colMeans(sweep(raw, 2, centre)^2))
X <- cbind(1, scale(raw, centre, spread))

# The baseline. Tied events are taken one after another.
events <- rows[rows$event == 1, ]
times <- sort(unique(events$stop))
jumps <- sapply(times, function(t) {
  so_far <- sum(events$stop <= t & ends[match(events$id, ids)] >= t)
  sum(1 / (so_far - seq_len(sum(events$stop == t)) + 1))
})
baseline <- function(t) exp(-sum(jumps[times > t]))
exposure <- sapply(ends, baseline)

# One subject's posterior distribution function of log risk, given the curves.
posterior <- function(i, curves) {
  knots <- sort(exp(drop(curves %*% X[i, ])))
  from <- c(0, head(knots, -1))
  atom <- knots - from < 1e-9 * knots
  area <- function(risk) pgamma(risk * exposure[i], counts[i] + 1) / exposure[i]
  up_to <- function(risk) {
    spread_out <- pmax(area(pmin(risk, knots)) - area(from), 0) / (knots - from)
    at_a_point <- dpois(counts[i], knots * exposure[i]) * (knots <= risk)
    sum(diff(c(0, taus)) * ifelse(atom, at_a_point, spread_out))
  }
  total <- up_to(Inf)
  function(s) up_to(exp(s)) / total
}

# Equal cells over all but 1e-4 at each end of the posterior: their midpoints and masses.
grid_of <- function(cdf) {
  reach <- sapply(c(1e-4, 1 - 1e-4), function(p) {
    uniroot(function(s) cdf(s) - p, c(-40, 40), tol = 1e-12)$root
  })
  edges <- seq(reach[1], reach[2], length.out = cells + 1)
  data.frame(y = (edges[-1] + edges[-(cells + 1)]) / 2,
             weight = diff(c(0, sapply(edges[2:cells], cdf), 1)))
}

regress <- function(x, y, w) t(sapply(taus, function(tau) coef(rq(y ~ x - 1, tau, weights = w))))

in_own_units <- function(curves) {
  slopes <- sweep(curves[, -1, drop = FALSE], 2, spread, "/")
  colnames(slopes) <- covariates
  cbind(Intercept = drop(curves[, 1] - slopes %*% centre), slopes)
}

curves <- regress(X, log(pmax(counts, 1) / exposure), rep(1, length(ids)))
for (iteration in 1:100) {
  grid <- do.call(rbind, lapply(seq_along(ids), function(i) grid_of(posterior(i, curves))))
  if (iteration == 1) first_grid <- grid
  previous <- curves
  curves <- regress(X[rep(seq_along(ids), each = cells), ], grid$y, cells * grid$weight)
  if (sum(in_own_units(curves - previous)^2) < 0.01) break
}

cox <- do.call(rbind, lapply(c("efron", "breslow"), function(ties) {
  fit <- coxph(Surv(start, stop, event) ~ as.matrix(rows[covariates]), rows, cluster = id,
               ties = ties, control = coxph.control(eps = 1e-11))
  data.frame(ties, covariate = covariates, coef = unname(coef(fit)),
             model = sqrt(diag(fit$naive.var)), robust = sqrt(diag(fit$var)),
             loglik = fit$loglik[2])
}))

save_as <- function(table, name) write.csv(table, file.path(paths[2], name), row.names = FALSE)
save_as(data.frame(time = times, mean = sapply(times, baseline)), "r_baseline.csv")
save_as(signif(first_grid, 10), "r_weights.csv")
save_as(data.frame(tau = taus, in_own_units(curves), iterations = iteration), "r_curves.csv")
save_as(cox, "r_coxph.csv")
