package server

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/ingest/otlp"
	"github.com/tsink/tsink-go/tsink/promql"
	"github.com/tsink/tsink-go/tsink/server/internal/tenant"
)

// failure is an error that knows its HTTP answer.
type failure struct {
	status int
	kind   string
	error
}

func (f *failure) Unwrap() error { return f.error }

func (f *failure) retryable() bool {
	return f.status == http.StatusTooManyRequests || f.status == http.StatusServiceUnavailable
}

// The error types of the Prometheus API.
const (
	kindBadData     = "bad_data"
	kindExecution   = "execution"
	kindTimeout     = "timeout"
	kindCanceled    = "canceled"
	kindUnavailable = "unavailable"
	kindNotFound    = "not_found"
	kindInternal    = "internal"
)

const statusClientClosed = 499

func refuse(status int, format string, args ...any) error {
	return &failure{status, kindBadData, fmt.Errorf(format, args...)}
}

func badRequest(format string, args ...any) error {
	return refuse(http.StatusBadRequest, format, args...)
}

// overloaded is 503 and not 429, on which Prometheus by default drops its samples.
func overloaded(format string, args ...any) error {
	return &failure{http.StatusServiceUnavailable, kindUnavailable, fmt.Errorf("overloaded: "+format, args...)}
}

// answers gives 5xx only where a retry can help, or the fault is the server's.
var answers = []struct {
	status int
	kind   string
	causes []error
}{
	{http.StatusServiceUnavailable, kindTimeout, []error{promql.ErrTimeout, context.DeadlineExceeded}},
	{statusClientClosed, kindCanceled, []error{context.Canceled, errClientGone}},
	{http.StatusInternalServerError, kindInternal, []error{tsink.ErrCorrupt, tsink.ErrQuarantined}},
	{http.StatusServiceUnavailable, kindUnavailable, []error{tsink.ErrOverloaded, tsink.ErrDiskFull, tsink.ErrUnhealthy, tsink.ErrUnavailable, tsink.ErrClosed}},
	{http.StatusUnprocessableEntity, kindExecution, []error{promql.ErrTooManySamples, tsink.ErrQueryLimit, tsink.ErrOverflow}},
	{http.StatusNotImplemented, kindUnavailable, []error{errors.ErrUnsupported}},
	{http.StatusForbidden, kindUnavailable, []error{tsink.ErrReadOnly}},
	{http.StatusBadRequest, kindBadData, []error{promql.ErrParse, tsink.ErrInvalid, tsink.ErrType}},
}

func classify(err error) *failure {
	return classifyOr(err, http.StatusInternalServerError, kindInternal)
}

// classifyOr gives an error of no known cause the status and kind named.
func classifyOr(err error, status int, kind string) *failure {
	if f, ok := errors.AsType[*failure](err); ok {
		return &failure{f.status, f.kind, err}
	}
	for _, a := range answers {
		for _, cause := range a.causes {
			if errors.Is(err, cause) {
				return &failure{a.status, a.kind, err}
			}
		}
	}
	return &failure{status, kind, err}
}

// dialect is the form in which a route's clients expect an error.
type dialect uint8

const (
	asPrometheus dialect = iota
	asText
	asInflux
	asOTLP
)

var influxCodes = map[int]string{
	http.StatusUnauthorized:          "unauthorized",
	http.StatusForbidden:             "forbidden",
	http.StatusRequestEntityTooLarge: "request too large",
	http.StatusUnsupportedMediaType:  "unsupported media type",
	http.StatusTooManyRequests:       "too many requests",
	http.StatusInternalServerError:   "internal error",
	http.StatusServiceUnavailable:    "unavailable",
}

func (c *call) fail(f *failure) {
	header := c.w.Header()
	if f.retryable() && header.Get("Retry-After") == "" {
		wait := time.Duration(0)
		if over, ok := errors.AsType[*tenant.Exceeded](f); ok {
			wait = max(over.RetryAfter-1, 0)
		}
		header.Set("Retry-After", strconv.Itoa(int(wait.Seconds())+1))
	}
	header.Del("Content-Encoding")
	message := strings.ToValidUTF8(f.Error(), "\uFFFD")
	// Whoever cannot be sent the error has gone.
	switch c.route.dialect {
	case asText:
		_ = c.send(f.status, "text/plain; charset=utf-8", []byte(message+"\n"))
	case asInflux:
		code, ok := influxCodes[f.status]
		if !ok {
			code = "invalid"
		}
		// InfluxDB 1 has "error", and InfluxDB 2 the other two.
		_ = c.sendJSON(f.status, map[string]string{"error": message, "code": code, "message": message})
	case asOTLP:
		encoding, _ := otlp.EncodingOf(c.r.Header.Get("Content-Type"))
		_ = c.send(f.status, encoding.ContentType(), encoding.Status(message))
	case asPrometheus:
		body := envelope{Status: "error", ErrorType: f.kind, Error: message}
		if partial, ok := errors.AsType[*outcome](f); ok {
			body.Data = partial
		}
		_ = c.sendJSON(f.status, body)
	}
}

// envelope is the frame of every answer of the Prometheus API.
type envelope struct {
	Status    string   `json:"status"`
	Data      any      `json:"data,omitempty"`
	ErrorType string   `json:"errorType,omitempty"`
	Error     string   `json:"error,omitempty"`
	Warnings  []string `json:"warnings,omitempty"`
}

func (c *call) succeed(data any, warnings ...string) error {
	return c.sendJSON(http.StatusOK, envelope{Status: "success", Data: data, Warnings: append(warnings, c.w.partialWarnings()...)})
}

func (c *call) sendJSON(status int, v any) error {
	body, err := json.Marshal(v)
	if err != nil {
		return err
	}
	return c.send(status, "application/json", body)
}

func (c *call) send(status int, contentType string, body []byte) error {
	c.w.Header().Set("Content-Type", contentType)
	c.w.WriteHeader(status)
	_, err := c.w.Write(body)
	return err
}

func (c *call) noContent() error {
	c.w.WriteHeader(http.StatusNoContent)
	return nil
}
