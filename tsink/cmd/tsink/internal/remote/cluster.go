package remote

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strconv"

	"github.com/tsink/tsink-go/tsink/cluster"
)

// ClusterStatus returns the cluster as the server sees it.
func (c *Client) ClusterStatus(ctx context.Context) (status cluster.Status, err error) {
	if err = c.call(ctx, http.MethodGet, "status/cluster", nil, &status); err == nil && status.Node == "" {
		err = fmt.Errorf("%s is no node of a cluster; see --cluster-node", c.base.Redacted())
	}
	return status, err
}

// Join begins to give a node its shards, in place of another unless replaces is empty.
func (c *Client) Join(ctx context.Context, node, replaces string) error {
	return c.call(ctx, http.MethodPost, "admin/cluster/join", url.Values{"node": {node}, "replace": {replaces}}, nil)
}

// Leave begins to take a node out of the cluster.
func (c *Client) Leave(ctx context.Context, node string) error {
	return c.call(ctx, http.MethodPost, "admin/cluster/leave", url.Values{"node": {node}}, nil)
}

// RepairCluster compares all replicas, and waits until those that differ are replaced.
func (c *Client) RepairCluster(ctx context.Context, o cluster.RepairOptions) (report cluster.RepairReport, err error) {
	params := url.Values{"trust": {o.Trust}, "renew_logs": {strconv.FormatBool(o.RenewLogs)}}
	err = c.call(ctx, http.MethodPost, "admin/cluster/repair", params, &report)
	return report, err
}
