package server

import (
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
