package server

import (
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
)

// checkExposure refuses, before any socket is open, to let the network in unasked.
func (s *Server) checkExposure() error {
	c := &s.config
	for _, l := range [...]struct {
		name, addr, remedy string
		guarded            bool
	}{
		{"HTTP", c.Listen, "set up authentication, such as --auth-token-file, or give", s.credentials.on()},
		{"StatsD", c.StatsD.Listen, "the protocol has none, so give", c.StatsD.Listen == ""},
		{"Graphite", c.Graphite.Listen, "the protocol has none, so give", c.Graphite.Listen == ""},
	} {
		if l.guarded || c.AllowUnauthenticated {
			continue
		}
		if addr, err := net.ResolveTCPAddr("tcp", l.addr); err != nil {
			return fmt.Errorf("%s: %w", l.name, err)
		} else if !addr.IP.IsLoopback() {
			return fmt.Errorf("%s on %q would be open to the network with no authentication; %s --allow-unauthenticated", l.name, l.addr, l.remedy)
		}
	}
	return nil
}

func (s *Server) warnOfExposure() {
	switch addr, ok := s.Addr().(*net.TCPAddr); {
	case ok && addr.IP.IsLoopback():
	case !s.credentials.on():
		s.log.Warn("anyone who can reach the server may read and write", "address", s.Addr())
	case s.credentials.tls == nil:
		s.log.Warn("tokens cross the network in the clear; see --tls-cert-file", "address", s.Addr())
	}
}

func newOriginGuard(trusted []string) (*http.CrossOriginProtection, error) {
	guard := http.NewCrossOriginProtection()
	for _, origin := range trusted {
		if err := guard.AddTrustedOrigin(origin); err != nil {
			return nil, fmt.Errorf("trusted-origins: %w", err)
		}
	}
	return guard, nil
}

// checkOrigin keeps other sites' pages from acting through the user's browser. It holds
// with authentication too, since a browser sends a client certificate unasked.
func (s *Server) checkOrigin(c *call) error {
	r := c.r
	if c.route.action != read && (r.Method == http.MethodGet || r.Method == http.MethodHead) { // which the guard takes for harmless
		r = &http.Request{Method: http.MethodPost, Host: r.Host, URL: r.URL, Header: r.Header}
	}
	if s.origins.Check(r) != nil {
		return forbidden("the request comes from a page of another origin; see --trusted-origins")
	}
	if (!s.credentials.on() || len(s.config.AllowedHosts) > 0) && !s.knowsHost(r.Host) {
		return forbidden("the server does not answer to the name %.100q; see --allowed-hosts", r.Host)
	}
	return nil
}

// privateSuffixes cannot be registered in the public DNS.
var privateSuffixes = []string{".internal", ".local", ".svc", ".home.arpa"}

// knowsHost stops DNS rebinding, by which a site points its own name at this machine and so
// becomes the same origin. The name is then still in the Host header.
func (s *Server) knowsHost(hostPort string) bool {
	host := hostOf(hostPort)
	if _, err := netip.ParseAddr(host); err == nil || host == "" || host == "localhost" || strings.HasSuffix(host, ".localhost") || host == hostOf(s.config.Listen) {
		return true
	}
	// Whoever could forge these names is on a network that has been let in anyway.
	if s.config.AllowUnauthenticated && (!strings.Contains(host, ".") || slices.ContainsFunc(privateSuffixes, func(suffix string) bool { return strings.HasSuffix(host, suffix) })) {
		return true
	}
	return slices.ContainsFunc(s.config.AllowedHosts, func(allowed string) bool {
		suffix, wild := strings.CutPrefix(hostOf(allowed), "*")
		return host == suffix || wild && strings.HasSuffix(host, suffix)
	})
}

func hostOf(hostPort string) string {
	host, _, err := net.SplitHostPort(hostPort)
	if err != nil {
		host = strings.Trim(hostPort, "[]")
	}
	return strings.ToLower(strings.TrimSuffix(host, "."))
}
