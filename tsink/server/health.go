package server

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/tsink/tsink-go/tsink"
)

// problem is one kind of thing that Health reports. Anyone may read its text, so it names no file.
type problem struct {
	label, text string
	causes      []error
}

// problems ends with the one for an error of no known cause.
var problems = []*problem{
	{label: "disk_full", text: "the disk is full", causes: []error{tsink.ErrDiskFull}},
	{label: "data_lost", text: "data was lost in a salvage", causes: []error{tsink.ErrDataLost}},
	{label: "corrupt", text: "stored data is damaged", causes: []error{tsink.ErrQuarantined, tsink.ErrCorrupt}},
	{label: "unavailable", text: "a bucket or a peer cannot be reached", causes: []error{tsink.ErrUnavailable}},
	{label: "background", text: "background work is failing", causes: []error{tsink.ErrUnhealthy}},
	{label: "other", text: "the store is unhealthy"},
}

func problemsOf(health error) (found []*problem) {
	for _, p := range problems {
		if slices.ContainsFunc(p.causes, func(cause error) bool { return errors.Is(health, cause) }) {
			found = append(found, p)
		}
	}
	if health != nil && found == nil {
		return problems[len(problems)-1:]
	}
	return found
}

func (s *Server) health() error {
	if monitor, ok := s.store.(Monitor); ok {
		return monitor.Health()
	}
	return nil
}

func alive(c *call) error { return c.send(http.StatusOK, "text/plain; charset=utf-8", []byte("ok\n")) }

func (s *Server) ready(c *call) error {
	ready, report := s.readiness()
	switch {
	case !ready:
		return &failure{http.StatusServiceUnavailable, kindUnavailable, errors.New(report)}
	case report != "":
		return c.send(http.StatusOK, "text/plain; charset=utf-8", []byte(report+"\n"))
	}
	return alive(c)
}

// readiness says whether traffic should come here, and what is wrong, if anything. Damage is no
// reason to send it elsewhere: the other data is still served.
func (s *Server) readiness() (ready bool, report string) {
	if s.draining.Err() != nil {
		return false, "shutting down"
	}
	health := s.health()
	if health == nil {
		return true, ""
	}
	var texts []string
	for _, p := range problemsOf(health) {
		texts = append(texts, p.text)
	}
	report = strings.Join(texts, "; ") + "; see /api/v1/status/store"
	if errors.Is(health, tsink.ErrDiskFull) || errors.Is(health, tsink.ErrClosed) || s.store.(Monitor).Stats().Health.RefusingWrites {
		return false, "the store refuses writes: " + report
	}
	return true, "degraded: " + report
}

// healthLogger returns a job that logs each change of the store's health.
func (s *Server) healthLogger() func(context.Context) error {
	last := ""
	return func(context.Context) error {
		switch err := s.health(); {
		case err == nil && last != "":
			last = ""
			s.log.Info("the store is healthy again")
		case err != nil && err.Error() != last:
			last = err.Error()
			s.log.Error("the store is unhealthy", "err", err)
		}
		return nil
	}
}
