package server

import (
	"cmp"
	"context"
	"errors"
	"strconv"
)

// Cluster is a store that is one node of several. Its status and reports are sent as JSON.
type Cluster interface {
	// NodeName returns the name of this node.
	NodeName() string
	// Begin returns the context under which the store follows one request's choices, and
	// Missing says what the reads under it have left out.
	Begin(ctx context.Context, choices Choices) context.Context
	Missing(ctx context.Context) []error

	ClusterStatus() any
	Join(ctx context.Context, node, replaces string) error
	Leave(ctx context.Context, node string) error
	RepairCluster(ctx context.Context, trust string, renewLogs bool) (report any, err error)
}

// Choices are what a request asks of a cluster. The zero value is the default.
type Choices struct {
	Consistency  string // of writes: one, quorum or all
	Key          string // makes a write count once
	Eventual     bool   // reads need not wait for recent writes
	AllowPartial bool   // reads may go without a shard
}

const (
	consistencyHeader = "X-Tsink-Consistency"
	keyHeader         = "Idempotency-Key"
	allowHeader       = "X-Tsink-Allow-Partial"
	partialHeader     = "X-Tsink-Partial"
)

func (s *Server) clusterRoutes() []route {
	routes := []route{
		{"POST", "/api/v1/admin/cluster/join", write, onAdmin, classControl, asPrometheus, s.onCluster(joinCluster)},
		{"POST", "/api/v1/admin/cluster/leave", write, onAdmin, classControl, asPrometheus, s.onCluster(leaveCluster)},
		{"POST", "/api/v1/admin/cluster/repair", write, onAdmin, classControl, asPrometheus, s.onCluster(repairCluster)},
	}
	for i := 0; i < len(routes) && !s.config.EnableAdminAPI; i++ {
		routes[i].handle = adminIsOff
	}
	return append(routes, route{"GET", "/api/v1/status/cluster", read, onSystem, classControl, asPrometheus, s.clusterStatus})
}

// clusterStatus has no data on a single node.
func (s *Server) clusterStatus(c *call) error {
	if cluster, ok := s.store.(Cluster); ok {
		return c.succeed(cluster.ClusterStatus())
	}
	return c.succeed(nil)
}

func (s *Server) onCluster(handle func(*call, Cluster) error) func(*call) error {
	return func(c *call) error {
		cluster, ok := s.store.(Cluster)
		if !ok {
			return badRequest("this server is no node of a cluster; see --cluster-node")
		}
		return handle(c, cluster)
	}
}

func joinCluster(c *call, cluster Cluster) error {
	if err := cluster.Join(c.context(), c.r.Form.Get("node"), c.r.Form.Get("replace")); err != nil {
		return err
	}
	return c.succeed(cluster.ClusterStatus())
}

func leaveCluster(c *call, cluster Cluster) error {
	if err := cluster.Leave(c.context(), c.r.Form.Get("node")); err != nil {
		return err
	}
	return c.succeed(cluster.ClusterStatus())
}

func repairCluster(c *call, cluster Cluster) error {
	renewLogs, err := strconv.ParseBool(cmp.Or(c.r.Form.Get("renew_logs"), "false"))
	if err != nil {
		return invalid("renew_logs", errors.New("not true or false"))
	}
	report, err := cluster.RepairCluster(c.context(), c.r.Form.Get("trust"), renewLogs)
	if err != nil {
		return err
	}
	return c.succeed(report)
}

// choose puts a call's choices in its context. The parameters have the names that InfluxDB
// and Thanos gave them. It returns what is to be done once the answer is out.
func (s *Server) choose(c *call) (finish func(), err error) {
	cluster, ok := s.store.(Cluster)
	if !ok || c.route.resource != onTenant {
		return func() {}, nil
	}
	form, header, reads := c.r.Form, c.r.Header, c.route.action == read
	if form == nil {
		form = c.r.URL.Query()
	}
	choices := Choices{Key: header.Get(keyHeader)}
	switch level := cmp.Or(header.Get(consistencyHeader), form.Get("consistency")); level {
	case "", "any": // which Influx agents send without being asked to
	case "one", "quorum", "all":
		choices.Consistency = level
	case "eventual":
		choices.Eventual = reads
	default:
		return nil, invalid("consistency", errors.New("not one, quorum, all or eventual"))
	}
	if choices.AllowPartial, err = strconv.ParseBool(cmp.Or(header.Get(allowHeader), form.Get("partial_response"), "false")); err != nil {
		return nil, invalid("partial_response", errors.New("not true or false"))
	}
	choices.AllowPartial = choices.AllowPartial && reads
	ctx := cluster.Begin(c.context(), choices)
	if c.r = c.r.WithContext(ctx); !choices.AllowPartial {
		return func() {}, nil
	}
	c.w.missing = func() []error { return cluster.Missing(ctx) }
	// An answer that streams may lose a shard after its headers have gone.
	c.w.Header().Set("Trailer", partialHeader)
	return func() { c.w.markPartial() }, nil
}

func (w *response) markPartial() {
	if w.missing != nil && len(w.missing()) > 0 {
		w.Header().Set(partialHeader, "true")
	}
}

// partialWarnings says what the answer lacks.
func (w *response) partialWarnings() (warnings []string) {
	if w.missing != nil {
		for _, reason := range w.missing() {
			warnings = append(warnings, "partial answer: "+reason.Error())
		}
	}
	return warnings
}

// instance names this server in its own metrics. Nodes on several machines may have one address.
func (s *Server) instance() string {
	if cluster, ok := s.store.(Cluster); ok {
		return cluster.NodeName()
	}
	return s.Addr().String()
}
