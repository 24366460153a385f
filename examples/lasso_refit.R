# A method for ewsim on glmnet: least squares on the columns that a lasso picks for y or for x.
library(glmnet)

max_q <- 1  # it handles one coefficient

method <- function(y, x, z, level, folds = 5, ...) {
  picked <- function(response) {
    fit <- cv.glmnet(z, response, nfolds = folds, nlambda = 30, dfmax = length(y) %/% 4)
    which(coef(fit, s = "lambda.1se")[-1] != 0)
  }
  design <- cbind(x, z[, union(picked(y), picked(x)), drop = FALSE])
  fit <- lm(y ~ design)
  ends <- confint(fit, 2, level = level)
  list(estimate = coef(fit)[2], lower = ends[1], upper = ends[2], se = sqrt(vcov(fit)[2, 2]),
       dof = fit$df.residual)
}
