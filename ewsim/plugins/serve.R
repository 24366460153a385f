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
        stats::setNames(lapply(seq_len(count), function(i) read_value()), names)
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
    eval(parsed(file), globalenv())
    method <- get0("method", globalenv(), mode = "function", inherits = FALSE)
    if (is.null(method)) stop("it defines no function `method`", call. = FALSE)
    loaded <<- list(method = method, kinds = RNGkind(), folder = getwd())
  }

  # The code of the file and of all that it sources, whether on loading or inside a function.
  load_noting_sources <- function(file) {
    codes <- list()
    note <- function(path) {
      if (!is.character(path) || length(path) != 1 || !utils::file_test("-f", path)) return()
      path <- normalizePath(path)
      if (is.null(codes[[path]])) {
        codes[[path]] <<- tryCatch(parsed(path), error = function(e) as.expression(readLines(path)))
      }
    }
    note_calls_in <- function(code) {
      if (is.call(code) && sub(".*::", "", deparse(code[[1]])[1]) %in% c(readers, "sourceCpp")) {
        argument <- function() as.list(match.call(function(file, ...) NULL, code))$file
        note(tryCatch(eval(argument(), new.env(parent = globalenv())), error = function(e) NULL))
      }
      if (is.recursive(code)) for (part in Filter(is.recursive, as.list(code))) note_calls_in(part)
    }
    readers <- c("source", "sys.source")
    tracer <- bquote(if (!missing(file)) .(note)(file))
    note(file)
    suppressMessages(for (name in readers) trace(name, tracer, print = FALSE, where = baseenv()))
    on.exit(suppressMessages(for (name in readers) untrace(name, where = baseenv())))
    load_file(file)
    done <- 0
    while (done < length(codes)) note_calls_in(codes[[done <- done + 1]])
    codes
  }

  # What Python needs in order to plan with the method.
  describe <- function(request) {
    codes <- load_noting_sources(request$file)
    arguments <- as.list(formals(loaded$method))
    further <- arguments[setdiff(names(arguments)[-(1:4)], c("clusters", "kept", "..."))]
    is_required <- vapply(further, function(default) identical(default, quote(expr = )), TRUE)
    is_constant <- function(default) all(all.names(default) %in% c("c", "-"))
    words <- unlist(lapply(codes, all.names))
    packages <- union(loadedNamespaces(), words[which(words %in% c("::", ":::")) + 1])
    packages <- Filter(function(name) nzchar(system.file(package = name)), packages)
    list(
      codes = lapply(unname(codes), as_text),
      files = as.list(names(codes)),
      arguments = as.list(names(arguments)),
      required = as.list(names(further)[is_required]),
      constants = lapply(Filter(is_constant, further[!is_required]), eval),
      passes_dots = "..." %in% all.names(body(loaded$method)),
      declared = mget(intersect(c("targets", "max_q"), ls(globalenv())), globalenv()),
      versions = sapply(packages, function(name) format(utils::packageVersion(name)),
                        simplify = FALSE)
    )
  }

  run <- function(request) {
    if (is.null(loaded)) load_file(request$file)
    setwd(loaded$folder)
    values <- request$arguments
    dim(values$x) <- c(length(values$y), length(values$x) / length(values$y))
    dim(values$z) <- c(length(values$y), length(values$z) / length(values$y))
    kinds <- loaded$kinds
    suppressWarnings(set.seed(request$seed, kinds[1], kinds[2], kinds[3]))  # R warns of old kinds
    # By name, so that an error's call does not spell out the data. The first four go by position.
    symbols <- stats::setNames(lapply(names(values), as.name), names(values))
    names(symbols)[1:4] <- ""
    call <- as.call(c(quote(method), symbols))
    eval(call, values, list2env(loaded["method"], parent = globalenv()))
  }

  repeat {
    # A pipe is open only while it is used, since a method may close all connections.
    input <- file(pipes[1], "rb", raw = TRUE)
    request <- read_value()
    close(input)
    warned <- list()
    calls <- list()
    answer <- tryCatch(
      withCallingHandlers(
        {
          list(value = if (request$action == "describe") describe(request) else run(request))
        },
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
    write_value(c(answer, list(warnings = warned)))
    close(output)
  }
})
