# Everything that the bridge runs in R. Arguments arrive as vectors, never as code.
local({
  functions <- list(
    versions = function() {
      version <- function(name) utils::packageDescription(name)$Version
      list(R = as.character(getRversion()), quantreg = version("quantreg"),
           survival = version("survival"))
    },

    # Only "br" and "fn" honour weights. "br" is exact but takes quadratic time. "fn" is an
    # interior-point method: it is asked for all the accuracy it has, and for less where a flat
    # optimum makes its system singular.
    rq = function(x, y, weights, taus) {
      x <- matrix(x, nrow = length(y))
      solve <- function(tau, ...) {
        unname(stats::coef(quantreg::rq(y ~ x - 1, tau = tau, weights = weights, ...)))
      }
      one <- function(tau) {
        if (length(y) > 5000) {
          for (eps in c(1e-10, 1e-8, 1e-6)) {
            found <- tryCatch(solve(tau, method = "fn", eps = eps),
                              warning = function(w) NULL, error = function(e) NULL)
            if (!is.null(found)) return(found)
          }
        }
        withCallingHandlers(solve(tau, method = "br"), warning = function(w) {
          if (grepl("nonunique", conditionMessage(w))) invokeRestart("muffleWarning")
        })
      }
      list(coefficients = as.numeric(vapply(taus, one, numeric(ncol(x)))))
    },

    coxph = function(start, stop, event, shift, weight, cluster, stratum, x, ties) {
      strata <- survival::strata  # coxph knows its special term by this bare name
      x <- matrix(x, nrow = length(start))
      control <- survival::coxph.control(eps = 1e-12, toler.chol = 1e-14, iter.max = 100)
      outcome <- survival::Surv(start, stop, event)
      if (ncol(x) == 0) {
        fit <- survival::coxph(outcome ~ strata(stratum) + offset(shift), weights = weight,
                               ties = ties, robust = FALSE, control = control)
        return(list(loglik = fit$loglik))
      }
      fit <- survival::coxph(outcome ~ x + strata(stratum) + offset(shift), weights = weight,
                             cluster = cluster, ties = ties, control = control)
      list(coef = unname(fit$coefficients), "model se" = sqrt(diag(fit$naive.var)),
           "robust se" = sqrt(diag(fit$var)), loglik = fit$loglik[2])
    },

    # The mean is the sum of S(u-) dR(u), with R the cumulative rate of events and S survival.
    # The first five arguments are the rows for events, and the next five those for death.
    survfit = function(start, stop, event, weight, cluster, entry, exit, died, life_weight,
                       life_cluster, at, with_errors) {
      curve <- function(start, stop, event, weight, cluster) {
        outcome <- survival::Surv(start, stop, event)
        if (!with_errors) {
          return(survival::survfit(outcome ~ 1, weights = weight, robust = FALSE, se.fit = FALSE))
        }
        survival::survfit(outcome ~ 1, weights = weight, cluster = cluster, robust = TRUE,
                          influence = TRUE)
      }
      rate <- curve(start, stop, event, weight, cluster)
      life <- curve(entry, exit, died, life_weight, life_cluster)
      earlier <- findInterval(rate$time, life$time, left.open = TRUE) + 1
      alive <- c(1, life$surv)[earlier]
      jumps <- diff(c(0, rate$cumhaz))
      wanted <- findInterval(at, rate$time)
      result <- list(mean = cumsum(alive * jumps)[wanted])
      if (!with_errors) return(result)

      # survfit's influence has a row for each cluster, in order of first appearance.
      everyone <- union(cluster, life_cluster)
      by_cluster <- function(influence, cluster) {
        all <- matrix(0, length(everyone), ncol(influence) + 1)
        all[match(unique(cluster), everyone), -1] <- influence
        all
      }
      on_rate <- by_cluster(rate$influence.chaz, cluster)
      on_life <- by_cluster(life$influence.surv, life_cluster)
      on_mean <- 0
      errors <- numeric(length(jumps))
      for (k in seq_along(jumps)) {
        on_mean <- on_mean + alive[k] * (on_rate[, k + 1] - on_rate[, k]) +
          jumps[k] * on_life[, earlier[k]]
        errors[k] <- sqrt(sum(on_mean^2))
      }
      c(result, list("robust se" = errors[wanted]))
    },

    # Each column comes with its kind and its levels. Text travels as codes, as factors do.
    dataset = function(name, package) {
      # Packages either export their data lazily or keep them for data() to load.
      frame <- tryCatch(getExportedValue(package, name), error = function(e) {
        loaded <- new.env()
        suppressWarnings(utils::data(list = name, package = package, envir = loaded))
        if (exists(name, loaded, inherits = FALSE)) loaded[[name]] else stop(e)
      })
      if (!is.data.frame(frame)) stop(name, " is not a data frame", call. = FALSE)
      parts <- list(names = enc2utf8(names(frame)))
      for (i in seq_along(frame)) {
        column <- frame[[i]]
        kind <- if (inherits(column, "Date")) "date" else if (is.factor(column)) "factor" else
          typeof(column)
        if (is.character(column)) column <- factor(column)
        parts[[paste("kind", i)]] <- kind
        parts[[paste("levels", i)]] <- enc2utf8(as.character(levels(column)))
        parts[[paste("values", i)]] <- as.numeric(column)
      }
      parts
    }
  )

  # Conditions come back as values, so that none reaches the console or unwinds through Python.
  function(name, ...) {
    warned <- character()
    result <- tryCatch(
      withCallingHandlers(
        functions[[name]](...),
        warning = function(w) {
          warned <<- c(warned, conditionMessage(w))
          invokeRestart("muffleWarning")
        },
        message = function(m) invokeRestart("muffleMessage")
      ),
      error = function(e) list(.error = conditionMessage(e)),
      interrupt = function(i) list(.interrupt = 1)
    )
    c(result, list(.warnings = warned))
  }
})
