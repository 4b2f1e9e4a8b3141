package server

import (
	"errors"
	"net/http"
	"runtime"
)

// prometheusVersion is the release whose API and PromQL the server has. Grafana chooses
// its features by it.
const prometheusVersion = "3.16.0"

func (s *Server) buildInfo(c *call) error {
	return c.succeed(map[string]string{
		"version": prometheusVersion, "goVersion": runtime.Version(), "revision": s.config.Version,
		"branch": "", "buildUser": "", "buildDate": "",
		"application": "tsink", "precision": s.store.Precision().String(),
	})
}

func (s *Server) storeStatus(c *call) error {
	monitor, err := able[Monitor](s.store, "report on itself")
	if err != nil {
		return err
	}
	return c.succeed(monitor.Stats())
}

func alive(c *call) error { return c.send(http.StatusOK, "text/plain; charset=utf-8", []byte("ok\n")) }

func (s *Server) ready(c *call) error {
	if err := s.readiness(); err != nil {
		return &failure{http.StatusServiceUnavailable, kindUnavailable, err}
	}
	return alive(c)
}

// readiness says why traffic should go elsewhere. Anyone may ask, so it names no file.
// A quarantined segment is no reason: the other data is still served.
func (s *Server) readiness() error {
	if s.draining.Err() != nil {
		return errors.New("shutting down")
	}
	if monitor, ok := s.store.(Monitor); ok && monitor.Health() != nil && monitor.Stats().Health.RefusingWrites {
		return errors.New("the store refuses writes; see /api/v1/status/store")
	}
	return nil
}
