package cluster

import (
	"context"
	"strings"
	"unicode/utf8"

	"github.com/tsink/tsink-go/tsink/cluster/internal/layout"
)

// Record returns a small document that all nodes share, such as the tenants or the service
// accounts, or nil. It does no I/O, and follows other nodes' changes within about a second.
// The caller must not change the slice.
func (n *Node) Record(name string) []byte { return n.layout().Records[name] }

// UpdateRecord replaces a record by compare-and-set: change runs again if another came
// first. An empty result removes it. All records together must stay under 600 KiB.
// Names that start with "cluster/" are the cluster's own.
func (n *Node) UpdateRecord(ctx context.Context, name string, change func(old []byte) ([]byte, error)) error {
	if name == "" || !utf8.ValidString(name) || strings.HasPrefix(name, "cluster/") {
		return refuse("the name of record %.70q is empty, not UTF-8, or starts with cluster/", name)
	}
	return n.updateRecord(ctx, name, change)
}

func (n *Node) updateRecord(ctx context.Context, name string, change func(old []byte) ([]byte, error)) error {
	return n.update(ctx, func(l *layout.Layout) error {
		value, err := change(l.Records[name])
		if l.Records[name] = value; len(value) == 0 {
			delete(l.Records, name)
		}
		return err
	})
}
