# The program of an R process that serves one method's file. r_session.py describes the messages.
# The file has the global environment to itself, as in a fresh session, and nothing here looks there.

local(envir = new.env(parent = baseenv()), {
  pipes <- commandArgs(trailingOnly = TRUE)
  loaded <- NULL
  # In the C locale R knows no accents. Python takes UTF-8 there, so R must too.
  for (locale in c("C.UTF-8", "en_US.UTF-8")) {
    if (Sys.getlocale("LC_CTYPE") == "C") suppressWarnings(Sys.setlocale("LC_CTYPE", locale))
  }

  read_count <- function() readBin(input, "integer", 1)
  read_text <- function() rawToChar(readBin(input, "raw", read_count()))
  read_value <- function() {
    kind <- read_count()
    if (length(kind) == 0) quit(save = "no")  # ewsim has closed the pipe
    count <- read_count()
    switch(kind + 1,
      NULL,
      as.logical(readBin(input, "double", count)),
      readBin(input, "double", count),
      vapply(seq_len(count), function(i) read_text(), ""),
      {
        names <- vapply(seq_len(count), function(i) read_text(), "")
        values <- lapply(seq_len(count), function(i) read_value())
        if (any(nzchar(names))) stats::setNames(values, names) else values
      }
    )
  }

  write_text <- function(text) {
    bytes <- charToRaw(if (validUTF8(text)) text else enc2utf8(text))
    writeBin(length(bytes), output)
    writeBin(bytes, output)
  }
  write_value <- function(value) {
    if (is.factor(value)) value <- as.character(value)
    if (!(is.null(value) || is.logical(value) || is.numeric(value) || is.character(value) ||
          is.list(value))) {
      value <- paste("an object of class", class(value)[1])
    }
    kind <- which(c(is.null(value), is.logical(value), is.numeric(value), is.character(value),
                    is.list(value)))[1] - 1L
    writeBin(c(kind, length(value)), output)
    if (is.list(value)) {
      lapply(if (is.null(names(value))) character(length(value)) else names(value), write_text)
      lapply(value, write_value)
    } else if (is.character(value)) {
      lapply(value, write_text)
    } else if (!is.null(value)) {
      writeBin(as.double(value), output)
    }
  }

  parsed <- function(file) parse(file, keep.source = FALSE, encoding = "UTF-8")
  as_text <- function(code) {
    paste(unlist(lapply(code, deparse, control = "digits17")), collapse = "\n")
  }

  load_file <- function(file) {
    set.seed(1)  # so that what the file itself draws is the same in every process
    note_code(file)
    eval(parsed(file), globalenv())
    method <- get0("method", globalenv(), mode = "function", inherits = FALSE)
    if (is.null(method)) stop("it defines no function `method`", call. = FALSE)
    loaded <<- list(method = method, kinds = RNGkind(), folder = getwd())
  }

  is_file <- function(path) is.character(path) && length(path) == 1 && utils::file_test("-f", path)
  is_temporary <- function(path) startsWith(path, normalizePath(tempdir()))
  is_in_package <- function(path) {
    folder <- dirname(path)
    file.exists(file.path(folder, "Meta", "package.rds")) || (folder != path && is_in_package(folder))
  }
  on_calls_of <- function(names, tracer) {
    suppressMessages(for (name in names) trace(name, tracer, print = FALSE, where = baseenv()))
  }

  # Each file is noted as it is read, so that Python can tell if it is the one that was planned with.
  codes <- list()
  contents <- list()
  news <- list()  # the files that this request has read for the first time, or found changed
  note_code <- function(path) {
    if (!is_file(path)) return()
    path <- normalizePath(path)
    content <- readBin(path, "raw", file.size(path))
    if (identical(contents[[path]], content) || is_temporary(path)) return()
    contents[[path]] <<- content
    codes[[path]] <<- tryCatch(parsed(path), error = function(e) as.expression(readLines(path)))
    own <- list(path = path, code = as_text(codes[[path]]), is_own = !is_in_package(path))
    news <<- c(news, list(own))
  }
  readers <- c("source", "sys.source")
  on_calls_of(readers, bquote(if (!missing(file)) .(note_code)(file)))

  # Also note the files that a function would source.
  note_calls_in <- function(code) {
    if (is.call(code) && sub(".*::", "", deparse(code[[1]])[1]) %in% c(readers, "sourceCpp")) {
      argument <- function() as.list(match.call(function(file, ...) NULL, code))$file
      note_code(tryCatch(eval(argument(), new.env(parent = globalenv())), error = function(e) NULL))
    }
    if (is.recursive(code)) for (part in Filter(is.recursive, as.list(code))) note_calls_in(part)
  }

  is_constant <- function(default) all(all.names(default) %in% c("c", "-"))
  is_t_or_f <- function(default) identical(default, quote(T)) || identical(default, quote(F))

  # What Python needs in order to plan with the method.
  describe <- function(request) {
    load_file(request$file)
    done <- 0
    while (done < length(codes)) note_calls_in(codes[[done <- done + 1]])
    arguments <- as.list(formals(loaded$method))
    is_required <- vapply(arguments, function(default) identical(default, quote(expr = )), TRUE)
    defaults <- arguments[!is_required]
    words <- unlist(lapply(codes, all.names))
    packages <- union(loadedNamespaces(), words[which(words %in% c("::", ":::")) + 1])
    packages <- Filter(function(name) nzchar(system.file(package = name)), packages)
    list(
      arguments = as.list(names(arguments)),
      required = as.list(names(arguments)[is_required]),
      constants = c(lapply(Filter(is_constant, defaults), eval),
                    Filter(is.logical, lapply(Filter(is_t_or_f, defaults), eval, globalenv()))),
      level = tryCatch(as.double(eval(defaults[tolower(names(defaults)) == "level"][[1]], globalenv())),
                       error = function(e) NULL),
      passes_dots = "..." %in% all.names(body(loaded$method)),
      declared = mget(intersect(c("targets", "max_q"), ls(globalenv())), globalenv()),
      versions = sapply(packages, function(name) format(utils::packageVersion(name)),
                        simplify = FALSE)
    )
  }

  # What an archive needs: the packages that have been loaded, and the files that have been opened.
  opened <- character()
  note_opened <- function(path, mode) {
    if (is_file(path) && !grepl("^[wa]", mode) && !is_temporary(normalizePath(path))) {
      opened <<- union(opened, normalizePath(path))
    }
  }
  if (nzchar(Sys.getenv("EWSIM_NOTES_USAGE"))) {
    on_calls_of(c("file", "gzfile", "bzfile", "xzfile"), bquote(.(note_opened)(description, open)))
  }
  usage <- function(request) {
    about <- function(name) {
      fields <- utils::packageDescription(name)
      origin <- c(if (identical(fields$Priority, "base")) "R", fields$Repository,
                  if (!is.null(fields$biocViews)) "Bioconductor", "elsewhere")
      is_remote <- !is.null(fields$RemoteType) && !fields$RemoteType %in% c("standard", "cran")
      list(name = name, version = format(utils::packageVersion(name)),
           origin = if (is_remote) fields$RemoteType else origin[1], folder = find.package(name))
    }
    list(
      packages = lapply(union(loadedNamespaces(), request$packages), about),
      code = as.list(Filter(Negate(is_in_package), names(codes))),
      files = as.list(Filter(Negate(is_in_package), opened))
    )
  }

  # Turn a named vector or a table into the list that would say the same.
  as_lists <- function(answer, q) {
    if (is.matrix(answer) && !is.null(colnames(answer))) answer <- as.data.frame(answer)
    if (is.data.frame(answer) && is.null(answer$label) && nrow(answer) > max(q, 1) && is.null(answer$target)) {
      stop("the table has more lines than coefficients: name its rows in a column `label`", call. = FALSE)
    }
    if (is.data.frame(answer)) {
      # The lines with one label and target are the coordinates of one region.
      keys <- do.call(paste, c(list(character(nrow(answer))), answer[names(answer) %in% c("label", "target")]))
      regions <- lapply(unname(split(answer, factor(keys, unique(keys)))), function(lines) {
        Map(function(name, values) if (name %in% c("label", "target", "dof")) unique(values) else values,
            names(lines), lines)
      })
      if (length(regions) == 1) regions[[1]] else regions
    } else if (is.atomic(answer) && !is.null(names(answer))) {
      # c(estimate = coef(fit)[2]) has the name estimate.x, and a longer part estimate1, estimate2.
      split(unname(answer), sub("[.].*|[0-9]+$", "", names(answer)))
    } else if (is.list(answer) && !"estimate" %in% names(answer)) {
      lapply(answer, as_lists, q)
    } else {
      if (is.list(answer) && isS4(answer$covariance)) answer$covariance <- as.matrix(answer$covariance)
      answer
    }
  }

  # Return a function that puts back the variables of a closure, which a call may set with <<-.
  restorer <- function(place) {
    if (identical(place, globalenv()) || environmentIsLocked(place)) return(function() NULL)
    values <- mget(setdiff(ls(place, all.names = TRUE), "..."), place)
    outer <- restorer(parent.env(place))
    function() {
      rm(list = setdiff(ls(place, all.names = TRUE), c(names(values), "...")), envir = place)
      list2env(values, place)
      outer()
    }
  }

  run <- function(request) {
    if (is.null(loaded)) load_file(request$file)
    setwd(loaded$folder)
    data <- request$data
    dim(data$x) <- c(length(data$y), length(data$x) / length(data$y))
    dim(data$z) <- c(length(data$y), length(data$z) / length(data$y))
    values <- c(stats::setNames(data, request$receivers), request$settings)
    kinds <- loaded$kinds
    suppressWarnings(set.seed(request$seed, kinds[1], kinds[2], kinds[3]))  # R warns of old kinds
    # As symbols, so that an error's call does not spell out the data.
    symbols <- stats::setNames(lapply(names(values), as.name), names(values))
    # An argument that is named, even with no value, cannot be matched by a part of its name.
    unset <- setdiff(names(formals(loaded$method)), c(names(values), "..."))
    if (!all(names(values) %in% names(formals(loaded$method)))) symbols[unset] <- list(quote(expr = ))
    call <- as.call(c(quote(method), symbols))
    restore <- restorer(environment(loaded$method))
    on.exit(restore())
    answer <- eval(call, values, list2env(loaded["method"], parent = globalenv()))
    as_lists(answer, ncol(data$x))
  }

  repeat {
    # A pipe is open only while it is used, since a method may close all connections.
    input <- file(pipes[1], "rb", raw = TRUE)
    request <- read_value()
    close(input)
    warned <- list()
    news <- list()
    calls <- list()
    answer <- tryCatch(
      withCallingHandlers(
        list(value = get(request$action)(request)),
        warning = function(condition) {
          if (getOption("warn") >= 0) warned <<- union(warned, list(conditionMessage(condition)))
          if (getOption("warn") < 2) tryInvokeRestart("muffleWarning")
        },
        error = function(condition) {
          calls <<- lapply(sys.calls(), function(call) deparse(call, nlines = 1))
        }
      ),
      error = function(condition) list(error = conditionMessage(condition), calls = calls)
    )
    flush(stdout())
    output <- file(pipes[2], "wb", raw = TRUE)
    write_value(c(answer, list(warnings = warned, read = news)))
    close(output)
  }
})
