package wire

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
)

// Fail returns a failure with a message for the user.
func Fail(cause Cause, format string, args ...any) *Failure {
	return &Failure{Cause: cause, Message: strings.ToValidUTF8(fmt.Sprintf(format, args...), "?")}
}

// Error makes a Failure an error that keeps its cause across the network.
func (f *Failure) Error() string {
	if f.Message == "" {
		return strings.ToLower(strings.TrimPrefix(f.Cause.String(), "CAUSE_"))
	}
	return f.Message
}

// CauseOf classifies an error. It returns CAUSE_UNSPECIFIED only for nil.
func CauseOf(err error) Cause {
	if failure, ok := errors.AsType[*Failure](err); ok && failure.Cause != Cause_CAUSE_UNSPECIFIED {
		return failure.Cause
	}
	switch {
	case err == nil:
		return Cause_CAUSE_UNSPECIFIED
	case errors.Is(err, context.DeadlineExceeded), errors.Is(err, os.ErrDeadlineExceeded):
		return Cause_CAUSE_TIMEOUT
	default:
		return Cause_CAUSE_UNAVAILABLE
	}
}

// FailureOf turns an error into a Failure that fits a small message.
func FailureOf(err error) *Failure {
	failure := Fail(CauseOf(err), "%.2000s", err)
	if inner, ok := errors.AsType[*Failure](err); ok {
		failure.RetryMs, failure.Status = inner.RetryMs, inner.Status
	}
	return failure
}
