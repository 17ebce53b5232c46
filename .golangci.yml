version: "2"
run:
  tests: true
  timeout: 10m
linters:
  default: standard
  enable: [bodyclose, copyloopvar, errorlint, forbidigo, misspell, nilerr, unconvert, usestdlibvars, wastedassign]
  settings:
    forbidigo:
      forbid:
        - pattern: ^synctest\.Test$
          msg: use testenv.VirtualTime, which is safe under the race detector
  exclusions:
    generated: lax
    presets: [std-error-handling]
formatters:
  enable: [gofmt]
